-- A fixed window, aligned to the epoch or to a calendar. The value is (time, used).
local function window_end(limit, time)
  if not (limit.months or limit.turns) then return time - (time - limit.offsetMs) % limit.periodMs + limit.periodMs end
  limit.end_in_calendar = limit.end_in_calendar or require('calendar')
  return limit.end_in_calendar(limit, time)
end

return function(value, limit, now, amount, at, room)
  local VALUE, DAY_MS = '>I6I5', 86400000
  local time, used = now, 0
  if value then time, used = unpack_bytes(VALUE, value) end
  local ends = window_end(limit, time)
  if now >= ends then used, ends = 0, window_end(limit, now) end
  if time < now then time = now end
  local fits_at = used > room and ends or 0

  if amount < -used then amount = -used elseif amount > MAX_USED - used then amount = MAX_USED - used end
  if amount == 0 then return fits_at, used, ends end
  -- An edit of the time zone can move the end of a day that is in use.
  local fits_in_place = used > 0 and used + amount > 0 and limit.periodMs < DAY_MS
  if not at or at >= time or time < window_end(limit, at) then used = used + amount end
  return fits_at, used, ends, pack(VALUE, time, used), fits_in_place
end
