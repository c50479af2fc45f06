-- Where processes meet for signals and load control. Each touches only the services and signals that it names.
--
-- KEYS[1]  a hash from each process's id to "TIME REPORT"
-- KEYS[2]  the signals that are raised, scored by when that ends
-- KEYS[3]  the plan of version 0.1, which is only read
-- others   for each service, a hash: "since", the running totals, "memo" and each "gauge NAME", the last two as "TIME VALUE"
-- ARGV[1]  JSON: see `Request` in src/protection/board.ts
--
-- Replies with the time; each service's hash, as it was before the memo was replaced; and if asked, the first three keys.
local call, reports, raised, plan = redis.call, KEYS[1], KEYS[2], KEYS[3]
local REPORT_MS, KEPT_MS = 1500, 3600000
local post = cjson.decode(ARGV[1])

local now = post.now
if not now then
  local time = call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end
local function stamped(text) return string.format('%d %s', now, text) end

local services = {}
for index, service in ipairs(post.services) do
  local key = KEYS[3 + index]
  call('HSETNX', key, 'since', stamped(post.id))
  for quantity, amount in pairs(service.add) do call('HINCRBYFLOAT', key, quantity, amount) end
  for name, value in pairs(service.gauges) do call('HSET', key, 'gauge ' .. name, stamped(value)) end
  services[index] = call('HGETALL', key)
  if service.memo then call('HSET', key, 'memo', stamped(service.memo)) end
  -- A learned baseline outlasts a restart of every process.
  call('PEXPIRE', key, KEPT_MS)
end
if not post.report then return { now, services } end

call('HSET', reports, post.id, stamped(post.report))
call('PEXPIRE', reports, REPORT_MS)
local posted, others = call('HGETALL', reports), {}
for index = 1, #posted, 2 do
  local id, at, report = posted[index], string.match(posted[index + 1], '^(%d+) (.*)$')
  if now - at >= REPORT_MS then call('HDEL', reports, id) elseif id ~= post.id then others[#others + 1] = report end
end

for name, ms in pairs(post.raisedMs) do call('ZADD', raised, 'GT', string.format('%d', now + ms), name) end
call('ZREMRANGEBYSCORE', raised, '-inf', string.format('%d', now))
call('PEXPIRE', raised, KEPT_MS)
return { now, services, others, call('ZRANGE', raised, 0, -1, 'WITHSCORES'), call('GET', plan) or '' }
