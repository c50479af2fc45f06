-- Lets all processes follow one plan for signals and load control. Once a step, the first to post is given every
-- report, works the next plan out, and publishes it.
--
-- KEYS[1]  the plan, as JSON
-- KEYS[2]  a hash from each process's id to "TIME JSON"
-- KEYS[3]  exists until the next step is due
-- ARGV     to publish: the plan
--          to post: the process's id, its report, the step and a report's lifetime in milliseconds
local plan, reports, step = KEYS[1], KEYS[2], KEYS[3]
-- A learned baseline outlasts a restart of every process.
if #ARGV == 1 then return redis.call('SET', plan, ARGV[1], 'EX', 3600) end

local id, report, step_ms, lifetime = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('HSET', reports, id, string.format('%d %s', now, report))
redis.call('PEXPIRE', reports, lifetime)

local reply = { now, redis.call('GET', plan) or '' }
if redis.call('SET', step, '', 'PX', step_ms, 'NX') then
  local posted, fresh = redis.call('HGETALL', reports), {}
  for index = 1, #posted, 2 do
    local at, json = string.match(posted[index + 1], '^(%d+) (.*)$')
    if now - at < lifetime then fresh[#fresh + 1] = { posted[index], json } else redis.call('HDEL', reports, posted[index]) end
  end
  reply[3] = fresh
end
return reply
