-- A token bucket in whole numbers. The value is (time, used, credit); a refill comes when credit reaches the period.
-- Twelve bytes fit a smaller allocation in Redis, and most buckets fit twelve bytes.
local SHORT, LONG, SHORT_BYTES, SHORT_MAX = '>I6I3I3', '>I6I5I5', 12, 2 ^ 24
local CENTURY_MS = 3153600000000

-- Quotient and remainder of (a * b + extra) / divisor, by long division where the product would lose digits.
local function divide(a, b, extra, divisor)
  local total = a * b + extra
  if total < 2 ^ 52 then
    local rest = total % divisor
    return (total - rest) / divisor, rest
  end
  local quotient, rest = 0, 0
  for shift = 40, 0, -8 do
    rest = rest * 256 + math.floor(a / 2 ^ shift) % 256 * b + (shift == 0 and extra or 0)
    quotient, rest = quotient * 256 + math.floor(rest / divisor), rest % divisor
  end
  return quotient, rest
end

local function time_to_refill(tokens, credit, limit)
  local period, count = limit.periodMs, limit.count
  if count == 0 then return period end
  if limit.stepwise then tokens, count = math.ceil(tokens / count), 1 end
  local wait, rest = divide(tokens - 1, period, period - credit, count)
  if rest > 0 then wait = wait + 1 end
  return wait < CENTURY_MS and wait or CENTURY_MS
end

-- What the refill has left of a charge that was made so long ago, and the credit that the bucket then has.
local function left_of(amount, age, credit, limit)
  local refills, own_credit = divide(age, limit.stepwise and 1 or limit.count, 0, limit.periodMs)
  local left = amount - (limit.stepwise and refills * limit.count or refills)
  if left <= 0 then return 0, credit end
  if limit.stepwise then return left, math.max(credit, own_credit) end
  if credit + own_credit < limit.periodMs then return left, credit + own_credit end
  return left - 1, credit + own_credit - limit.periodMs
end

-- For `reserving-bucket.lua`, it goes on to return the new time and credit.
local function run(value, limit, now, amount, at, room)
  local time, used, credit = now, 0, 0
  if value then time, used, credit = unpack_bytes(#value == SHORT_BYTES and SHORT or LONG, value) end
  if time < now then
    local refills
    refills, credit = divide(now - time, limit.stepwise and 1 or limit.count, credit, limit.periodMs)
    time, used = now, used - (limit.stepwise and refills * limit.count or refills)
    if used <= 0 then used, credit = 0, 0 end
  end
  local fits_at = used > room and time + time_to_refill(used - room, credit, limit) or 0

  if amount < -used then amount = -used elseif amount > MAX_USED - used then amount = MAX_USED - used end
  if at and at < time and amount > 0 then
    local left
    left, credit = left_of(amount, time - at, credit, limit)
    used = used + left
  else
    used = used + amount
  end
  if used == 0 then return fits_at, 0, time, amount ~= 0 and pack(SHORT, time, 0, 0), false, time, 0 end
  local changed = amount ~= 0 and pack((used < SHORT_MAX and credit < SHORT_MAX) and SHORT or LONG, time, used, credit)
  return fits_at, used, time + time_to_refill(used, credit, limit), changed, false, time, credit
end

return run, left_of
