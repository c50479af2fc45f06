-- The end of a fixed window of months in UTC, or of one in a time zone, whose turns around the present are given.
local DAY_MS, floor = 86400000, math.floor

-- The start of a month, counted from January 1970. Years run from March here, so that leap days come last.
local function month_start(months)
  local year, month = 1969 + floor((months + 10) / 12), (months + 10) % 12
  local leap_days = floor(year / 4) - floor(year / 100) + floor(year / 400)
  return (year * 365 + leap_days + floor((153 * month + 2) / 5) - 719468) * DAY_MS
end

return function(limit, time)
  if limit.turns then
    for _, turn in ipairs(limit.turns) do
      if time < turn then return turn end
    end
    -- Only if the caller's clock is more than a window behind.
    return time - (time - limit.turns[#limit.turns]) % limit.periodMs + limit.periodMs
  end
  local month = floor(time / (30.436875 * DAY_MS)) + 1
  while month_start(month) > time do month = month - 1 end
  return month_start(month - month % limit.months + limit.months)
end
