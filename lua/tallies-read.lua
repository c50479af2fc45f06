-- Replies with the names and counts of each tally in KEYS.
local reply = {}
for index, key in ipairs(KEYS) do reply[index] = redis.call('ZRANGE', key, 0, -1, 'WITHSCORES') end
return reply
