-- A fixed window, aligned to the epoch or to a calendar. The value is (time, used).
return function(value, limit, now, amount, at, room)
  local VALUE, DAY_MS, period = '>I6I5', 86400000, limit.periodMs
  local stored_time, used = now, 0
  if value then stored_time, used = unpack_bytes(VALUE, value) end
  local time = stored_time > now and stored_time or now

  -- When the window ends, and whether `at` is in an earlier one.
  local ends, is_past
  if limit.months or limit.turns then
    limit.window_end = limit.window_end or require('calendar')
    ends = limit.window_end(limit, stored_time)
    if now >= ends then used, ends = 0, limit.window_end(limit, now) end
    is_past = at and at < time and limit.window_end(limit, at) <= time
  else
    local starts = time - (time - limit.offsetMs) % period
    if stored_time < starts then used = 0 end
    ends, is_past = starts + period, at and at < starts
  end
  local fits_at = used > room and ends or 0

  if amount < -used then amount = -used elseif amount > MAX_USED - used then amount = MAX_USED - used end
  if amount == 0 then return fits_at, used, ends end
  -- An edit of the time zone can move the end of a day that is in use.
  local fits_in_place = used > 0 and used + amount > 0 and period < DAY_MS
  if not is_past then used = used + amount end
  return fits_at, used, ends, pack(VALUE, time, used), fits_in_place
end
