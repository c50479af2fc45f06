-- Adds to tallies, keeping only the highest of each.
--
-- KEYS     a sorted set for each tally
-- ARGV[1]  how many names a tally keeps
-- ARGV[2]  how long it is kept, in milliseconds
-- ARGV[3]  JSON: for each key, a list of [name, count]
for index, counts in ipairs(cjson.decode(ARGV[3])) do
  for _, count in ipairs(counts) do redis.call('ZINCRBY', KEYS[index], count[2], count[1]) end
  redis.call('ZREMRANGEBYRANK', KEYS[index], 0, -1 - ARGV[1])
  redis.call('PEXPIRE', KEYS[index], ARGV[2])
end
