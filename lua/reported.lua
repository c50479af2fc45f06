-- Marks a ticket as reported, and replies 1 if it was so already.
--
-- KEYS[1]  a bit for each ticket of one run
-- ARGV     the ticket's place in its run; how long to keep the run, in milliseconds
local was_reported = redis.call('SETBIT', KEYS[1], ARGV[1], 1)
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return was_reported
