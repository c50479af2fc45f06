-- Decides a batch of checks in order: reads every key once, and writes each changed key once, at the end.
--
-- KEYS     the counters, each named once
-- ARGV[1]  JSON: the batch's terms, as in src/store/store.ts
-- ARGV[2]  JSON numbers. For each check: mode, max delay, at (or -1), number of claims;
--          then for each claim: index of its terms, cost, and an index into KEYS for each limit
-- ARGV[3]  the time, for tests; otherwise Redis's own
--
-- Replies with the time; then for each check, 1 if allowed; then for each of its counters: remaining, reset, wait.
-- A positive wait is a denial for that long. Otherwise the cost fits, after a delay of that size.
local all_terms, input, given_time = cjson.decode(ARGV[1]), cjson.decode(ARGV[2]), tonumber(ARGV[3])

local DRY_RUN, ADJUST, RELEASE = 1, 2, 3
local NEVER, MAX_USED = 1e15, 2 ^ 40 - 1
local ALGORITHMS = { ['sliding-window'] = sliding_window, ['token-bucket'] = token_bucket, ['fixed-window'] = fixed_window }

local now = given_time
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + floor(time[2] / 1000)
end

for _, terms in ipairs(all_terms) do
  for _, limit in ipairs(terms.limits) do
    limit.algorithm, limit.is_penalty = ALGORITHMS[limit.algorithm], limit.role == 'penalty'
  end
end

-- unpack fails near 8000 values.
local values = redis.call('MGET', unpack(KEYS, 1, min(#KEYS, 4000)))
for key = 4001, #KEYS do values[key] = redis.call('GET', KEYS[key]) end

local states, ttls = {}, {}

local function open(key, limit)
  local state = states[key]
  if not state or (state.limit ~= limit and not ttls[key]) then
    state = limit.algorithm.open(values[key], limit, now)
    states[key] = state
  end
  return state
end

local function time_until(state, limit, target)
  if state.used <= target then return 0 end
  return limit.algorithm.falls_to(state, limit, target) - now
end

local function wait_for(key, limit, cost, mode, max_delay)
  if mode == RELEASE then return open(key, limit).used < -cost and NEVER or 0 end
  local needed = (limit.is_penalty or cost == 0) and 1 or cost
  local queue = limit.queue or 0
  local room = limit.size + queue - needed
  if room < 0 then return NEVER end
  local state = open(key, limit)
  local retry = time_until(state, limit, room)
  if queue == 0 then return retry end
  local delay = time_until({ time = state.time, used = state.used + needed, credit = state.credit }, limit, limit.size)
  if time_until({ time = now, used = needed, credit = 0 }, limit, limit.size) > max_delay then return NEVER end
  local overdue = max(retry, delay - max_delay)
  return overdue > 0 and overdue or -delay
end

-- Returns what remains, and the time until all is free.
local function charge(key, limit, amount, mode, at)
  local state = open(key, limit)
  if amount < -state.used then amount = -state.used end
  if amount > MAX_USED - state.used then amount = MAX_USED - state.used end
  if amount == 0 then return limit.size - state.used, time_until(state, limit, 0) end
  if mode == DRY_RUN then state = { time = state.time, used = state.used, credit = state.credit, log = state.log } end
  limit.algorithm.add(state, limit, amount, (at < 0 or at > state.time) and state.time or at)
  local reset = time_until(state, limit, 0)
  if mode ~= DRY_RUN then ttls[key] = reset end
  return limit.size - state.used, reset
end

local reply, written, read = { now }, 1, 0
local waits, fits = {}, {}

while read < #input do
  local mode, max_delay, at, claims = input[read + 1], input[read + 2], input[read + 3], input[read + 4]
  local first_claim, allowed = read + 4, true

  read = first_claim
  for claim = 1, claims do
    local terms, cost = all_terms[input[read + 1]], input[read + 2]
    local limits, fit = terms.limits, true
    read = read + 2
    for position = 1, #limits do
      read = read + 1
      local wait = mode == ADJUST and 0 or wait_for(input[read], limits[position], cost, mode, max_delay)
      waits[read] = wait
      if wait > 0 then fit = false end
    end
    fits[claim] = fit
    if not fit and not terms.shadow then allowed = false end
  end

  written = written + 1
  reply[written] = allowed and 1 or 0

  read = first_claim
  for claim = 1, claims do
    local terms, cost, fit = all_terms[input[read + 1]], input[read + 2], fits[claim]
    local limits = terms.limits
    read = read + 2
    for position = 1, #limits do
      read = read + 1
      local limit, wait, amount = limits[position], waits[read], (allowed and fit) and cost or 0
      if limit.is_penalty then
        amount = (not fit and wait == 0) and 1 or 0
        if amount == 1 then wait = limit.periodMs end
      end
      local remaining, reset = charge(input[read], limit, amount, mode, at)
      reply[written + 1] = remaining
      reply[written + 2] = reset
      reply[written + 3] = wait
      written = written + 3
    end
  end
end

-- Only SET writes: a leading DEL would let the script run on past maxmemory. Redis expires keys by its own clock,
-- so under a given time they get an hour's grace.
local grace = given_time and 3600000 or 0
for key, ttl in pairs(ttls) do
  local state = states[key]
  redis.call('SET', KEYS[key], state.limit.algorithm.save(state), 'PX', string.format('%d', max(ttl, 1) + grace))
end

return reply
