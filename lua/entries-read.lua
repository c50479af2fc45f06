-- Reads the entries of entries-write.lua that were stored after a position.
--
-- KEYS     as there
-- ARGV[1]  the position
-- ARGV[2]  the most entries to give
-- ARGV[3]  the name of the newest entry that the caller has
--
-- Replies with that entry as it is here, which tells whether Redis has lost data; then name, position and value of each.
local entries, order = KEYS[1], KEYS[2]
local reply = { redis.call('HGET', entries, ARGV[3]) or '0' }
local found = redis.call('ZRANGEBYSCORE', order, '(' .. ARGV[1], '+inf', 'WITHSCORES', 'LIMIT', 0, ARGV[2])
for index = 1, #found, 2 do
  reply[#reply + 1] = { found[index], found[index + 1], redis.call('HGET', entries, found[index]) or '0 {}' }
end
return reply
