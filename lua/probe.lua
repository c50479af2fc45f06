-- Asks whether Redis takes writes again. One that is full or read-only still answers a PING.
return redis.call('SET', KEYS[1], '', 'PX', 1000)
