-- A fixed window, aligned to the epoch or to the UTC calendar. The value is (time, used).
local fixed_window = {}
do
  local VALUE, DAY_MS = '>I6I5', 86400000

  -- The start of a month, counted from January 1970. Years run from March here, so that leap days come last.
  local function month_start(months)
    local year, month = 1969 + floor((months + 10) / 12), (months + 10) % 12
    local leap_days = floor(year / 4) - floor(year / 100) + floor(year / 400)
    return (year * 365 + leap_days + floor((153 * month + 2) / 5) - 719468) * DAY_MS
  end

  local function window_end(limit, time)
    if not limit.months then
      return time - (time - (limit.offsetMs or 0)) % limit.periodMs + limit.periodMs
    end
    local month = floor(time / (30.436875 * DAY_MS)) + 1
    while month_start(month) > time do month = month - 1 end
    return month_start(month - month % limit.months + limit.months)
  end

  function fixed_window.open(value, limit, now)
    if not value then return { time = now, used = 0, limit = limit } end
    local time, used = unpack_bytes(VALUE, value)
    if now >= window_end(limit, time) then used = 0 end
    return { time = time > now and time or now, used = used, limit = limit }
  end

  function fixed_window.add(state, limit, amount, at)
    if at == state.time or state.time < window_end(limit, at) then state.used = state.used + amount end
  end

  function fixed_window.falls_to(state, limit)
    return window_end(limit, state.time)
  end

  function fixed_window.save(state)
    return pack(VALUE, state.time, state.used)
  end
end
