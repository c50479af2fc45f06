-- Opens the deciding script, with what all of its modules share. Locals are faster than globals.
--
-- Redis runs the whole script for each call, and allocates for each function, and for each outer local that a function
-- uses. So `require` runs a module only if a check needs it, and this file holds no more than it must.
--
-- An algorithm is a module that gives one function of (value, limit, now, amount, at, room), where the value is what Redis
-- holds, or false. It changes nothing itself, and returns:
--   when no more than `room` was in use before the charge; or 0, if that is so already
--   what is in use after `amount` is charged, or refunded, as of the moment `at` (or else now)
--   when none of that will be in use any more
--   the new value; or nothing, if there is no change
--   true, if the new value has the length and the expiry of the old. Setting an expiry makes a write cost four times as much
local pack, unpack_bytes = struct.pack, struct.unpack

-- What five bytes hold. An overdraft stops here.
local MAX_USED = 2 ^ 40 - 1
