-- Notes that a process is alive, and replies with how many are.
--
-- KEYS[1]  a sorted set of process ids, by when each lapses
-- ARGV[1]  this process's id
-- ARGV[2]  how long to count it for, in milliseconds; 0 to leave
local processes, id, lifetime = KEYS[1], ARGV[1], tonumber(ARGV[2])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

redis.call('ZADD', processes, now + lifetime, id)
redis.call('ZREMRANGEBYSCORE', processes, '-inf', now)
if lifetime > 0 then redis.call('PEXPIRE', processes, lifetime) end
return redis.call('ZCARD', processes)
