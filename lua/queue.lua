-- The wait for a cost that may borrow from a limit's queue, or that can never fit.
local NEVER = 1e15

local function delay_from(value, limit, now)
  local _, _, _, charged = limit.run(value, limit, now, math.max(limit.cost, 1), false, MAX_USED)
  return math.max(0, limit.run(charged or value, limit, now, 0, false, limit.size) - now)
end

return function(value, limit, now, max_delay)
  if limit.room < 0 or delay_from(false, limit, now) > max_delay then return NEVER end
  local delay = delay_from(value, limit, now)
  local overdue = math.max(limit.run(value, limit, now, 0, false, limit.room) - now, delay - max_delay)
  return overdue > 0 and overdue or -delay
end
