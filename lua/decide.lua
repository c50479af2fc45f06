-- Decides a batch of checks in order: reads every key once, and writes each changed key once, at the end.
--
-- KEYS     the counters and receipts, each named once
-- ARGV[1]  numbers, as little-endian doubles. src/store/redis/script-input.ts writes them, and names each field.
--            the time, for tests; otherwise -1, for Redis's own
--            the time after which the caller has given up, or -1. Then nothing is done, and the reply is only the time
--            1 if the rest is a lone counter's limit; otherwise 0, and then for each check:
--              the number of its form. A form is a check without its subjects, which most of a batch has in common
--              1 if it names a counter twice
--              the form itself, if this is its first use
--              for each of the form's limits: the index in KEYS of its counter, and of its receipt if it has one
--
-- Replies with doubles too: the time; then for each check, 1 if allowed, and for each of its counters:
-- remaining, reset, wait. A positive wait is a denial for that long. Otherwise the cost fits, after a delay of that size.
local keys, input, call = KEYS, ARGV[1], redis.call
local given_time, deadline, is_lone, position = unpack_bytes('<ddd', input)

-- Redis expires keys by its own clock, so under a given time they get an hour's grace.
local now, grace = given_time, 3600000
if now < 0 then
  local time = call('TIME')
  local microseconds = time[2] + 0
  now, grace = time[1] * 1000 + (microseconds - microseconds % 1000) / 1000, 0
end

-- Run late, as after a pause, these checks would all count at once, though the caller has decided them already.
if deadline >= 0 and now > deadline then return pack('<d', now) end

-- One check of one plain limit, as most scripts on a Cluster are. The tables of a batch would cost half as much again.
if is_lone > 0 then
  local algorithm, count, period, size, stepwise, months, offset, cost, room = unpack_bytes('<ddddddddd', input, position)
  local limit = { count = count, periodMs = period, months = months > 0 and months, offsetMs = offset }
  if stepwise > 0 then limit.stepwise = true end
  local run, before = require(algorithm), call('GET', keys[1])

  local fits_at, used, free_at, after, fits_in_place = run(before, limit, now, cost, false, room)
  if fits_at > 0 then used, free_at, after = select(2, run(before, limit, now, 0, false, MAX_USED)) end
  local reset = used > 0 and free_at - now or 0

  if after and fits_in_place then
    call('SETRANGE', keys[1], '0', after)
  elseif after then
    call('PSETEX', keys[1], string.format('%d', (reset > 0 and reset or 1) + grace), after)
  end
  return pack('<ddddd', now, fits_at > 0 and 0 or 1, size - used, reset, fits_at > 0 and fits_at - now or 0)
end

-- unpack fails near 8000 values.
local values = call('MGET', unpack(keys, 1, math.min(#keys, 4000)))
for key = 4001, #keys do values[key] = call('GET', keys[key]) end

local CHECK, DRY_RUN, ADJUST, RELEASE = 1, 2, 3, 5
local UNCHANGED, DENIED, ALLOWED = -1, pack('<d', 0), pack('<d', 1)
local forms, algorithms, ttls, reply = {}, { false, false, false }, {}, { pack('<d', now), '', '', '' }
local replied, receipts, queue_wait = 1, nil, nil

while position <= #input do
  local form_number, names_twice
  form_number, names_twice, position = unpack_bytes('<dd', input, position)
  local form = forms[form_number]

  -- 1. Read the form, and each of its limits.
  if not form then
    local mode, at, max_delay, unconfirmed, used, used_at, limit_count
    mode, at, max_delay, unconfirmed, used, used_at, limit_count, position = unpack_bytes('<ddddddd', input, position)
    form = { mode = mode, at = at >= 0 and at, max_delay = max_delay, needs_review = mode == DRY_RUN }
    if mode > ADJUST then form.is_unconfirmed, form.used, form.used_at = unconfirmed > 0, used, used_at >= 0 and used_at end
    forms[form_number] = form
    for index = 1, limit_count do
      local algorithm, count, period, size, queue, stepwise, months, offset, zoned, log_ms, claim, shadow, penalty, receipt_ms, cost
      algorithm, count, period, size, queue, stepwise, months, offset, zoned, log_ms, claim, shadow, penalty, receipt_ms, cost,
        position = unpack_bytes('<ddddddddddddddd', input, position)
      if log_ms > 0 then algorithm = 'reserving-bucket' end
      algorithms[algorithm] = algorithms[algorithm] or require(algorithm)
      local room = mode <= DRY_RUN and size + queue - math.max(cost, 1) or MAX_USED
      form[index] = {
        run = algorithms[algorithm], count = count, periodMs = period, size = size, stepwise = stepwise > 0,
        months = months > 0 and months, offsetMs = offset, log_ms = log_ms, claim = claim, is_shadow = shadow > 0,
        is_penalty = penalty > 0, receipt_ms = receipt_ms > 0 and receipt_ms, cost = cost, room = room,
        uses_queue = mode <= DRY_RUN and (queue > 0 or room < 0),
        -- Of the check that is being decided.
        key = 0, before = false, ttl_before = false, wait = 0,
      }
      if receipt_ms > 0 and mode == CHECK then form.needs_review = true end
      if zoned > 0 then
        form[index].turns = { unpack_bytes('<dddd', input, position) }
        position = table.remove(form[index].turns)
      end
    end
  end

  -- 2. Most checks pass, so charge each counter at once. A dry run, a new hold and a counter named twice wait for step 3.
  local mode, at, is_allowed, refused_claims = form.mode, form.at, true, nil
  local needs_review = form.needs_review or names_twice > 0
  reply[replied + 1] = ALLOWED
  for index = 1, #form do
    local limit, key = form[index]
    key, position = unpack_bytes('<d', input, position)
    if limit.receipt_ms then
      limit.receipt_key, position = unpack_bytes('<d', input, position)
      receipts = receipts or require('receipt')
      if mode > ADJUST then
        local settle, receipt, ttl = mode == RELEASE and receipts.release or receipts.take
        limit.cost, at, receipt, ttl = settle(form, limit, values[limit.receipt_key], values[key], now)
        if receipt then values[limit.receipt_key], ttls[limit.receipt_key] = receipt, ttl end
      end
    end

    local before, ttl, uses_queue = values[key], ttls[key], limit.uses_queue
    local fits_at, used, free_at, after, fits_in_place =
      limit.run(before, limit, now, limit.cost, at, uses_queue and MAX_USED or limit.room)
    local wait, reset = fits_at > 0 and fits_at - now or 0, used > 0 and free_at - now or 0
    if uses_queue then
      queue_wait = queue_wait or require('queue')
      wait = queue_wait(before, limit, now, form.max_delay)
    end
    if wait > 0 then
      refused_claims = refused_claims or {}
      refused_claims[limit.claim] = true
      is_allowed = is_allowed and limit.is_shadow
    end
    limit.key, limit.before, limit.ttl_before, limit.wait = key, before, ttl, wait
    if after and not needs_review then values[key], ttls[key] = after, fits_in_place and (ttl or UNCHANGED) or reset end
    reply[replied + 1 + index] = pack('<ddd', limit.size - used, reset, wait)
  end

  -- 3. If something was refused, take the charges back. Then make those that stand.
  if refused_claims or needs_review then
    if not is_allowed then reply[replied + 1] = DENIED end
    for index = 1, #form do
      local limit = form[index]
      values[limit.key], ttls[limit.key] = limit.before, limit.ttl_before
    end
    for index = 1, #form do
      local limit = form[index]
      local key, is_refused = limit.key, refused_claims and refused_claims[limit.claim]
      -- Its caller could not wait, and the report has come first. The hold that was given without Redis follows.
      local is_overtaken = limit.receipt_ms and mode == CHECK and receipts.is_settled(values[limit.receipt_key])
      local is_charged = is_allowed and not is_refused and not is_overtaken
      local amount, wait = is_charged and limit.cost or 0, limit.wait
      if limit.is_penalty and is_refused and wait == 0 then amount, wait = 1, limit.periodMs end
      local _, used, free_at, after, fits_in_place = limit.run(values[key], limit, now, amount, at, MAX_USED)
      local reset = used > 0 and free_at - now or 0
      if after and mode ~= DRY_RUN then values[key], ttls[key] = after, fits_in_place and (ttls[key] or UNCHANGED) or reset end
      if limit.receipt_ms and mode == CHECK and is_charged then
        values[limit.receipt_key], ttls[limit.receipt_key] = receipts.held(now, limit.cost), limit.receipt_ms
      end
      reply[replied + 1 + index] = pack('<ddd', limit.size - used, reset, wait)
    end
  end
  replied = replied + 1 + #form
end

-- Nothing but these writes: a leading DEL would let the script run on past maxmemory.
local last_ttl, ttl_text
for key = 1, #keys do
  local ttl = ttls[key]
  if ttl == UNCHANGED then
    call('SETRANGE', keys[key], '0', values[key])
  elseif ttl then
    if ttl ~= last_ttl then last_ttl, ttl_text = ttl, string.format('%d', math.max(ttl, 1) + grace) end
    call('PSETEX', keys[key], ttl_text, values[key])
  end
end

return table.concat(reply)
