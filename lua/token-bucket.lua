-- A token bucket in whole numbers. The value is (time, used, credit); a refill comes when credit reaches the period.
local token_bucket = {}
do
  -- Twelve bytes fit a smaller allocation in Redis, and most buckets fit twelve bytes.
  local SHORT, LONG, SHORT_BYTES, SHORT_MAX = '>I6I3I3', '>I6I5I5', 12, 2 ^ 24
  local CENTURY_MS = 3153600000000

  -- Quotient and remainder of (a * b + extra) / divisor, by long division where the product would lose digits.
  local function divide(a, b, extra, divisor)
    local total = a * b + extra
    if total < 2 ^ 52 then return floor(total / divisor), total % divisor end
    local quotient, rest = 0, 0
    for shift = 40, 0, -8 do
      rest = rest * 256 + floor(a / 2 ^ shift) % 256 * b + (shift == 0 and extra or 0)
      quotient, rest = quotient * 256 + floor(rest / divisor), rest % divisor
    end
    return quotient, rest
  end

  -- Credit gained a millisecond, and tokens gained a refill.
  local function pace(limit)
    if limit.stepwise then return 1, limit.count end
    return limit.count, 1
  end

  function token_bucket.open(value, limit, now)
    if not value then return { time = now, used = 0, credit = 0, limit = limit } end
    local time, used, credit = unpack_bytes(#value == SHORT_BYTES and SHORT or LONG, value)
    if time < now then
      local per_ms, per_refill = pace(limit)
      local refills
      refills, credit = divide(now - time, per_ms, credit, limit.periodMs)
      time, used = now, used - refills * per_refill
      if used <= 0 then used, credit = 0, 0 end
    end
    return { time = time, used = used, credit = credit, limit = limit }
  end

  function token_bucket.add(state, _, amount)
    state.used = state.used + amount
    if state.used == 0 then state.credit = 0 end
  end

  function token_bucket.falls_to(state, limit, target)
    local period = limit.periodMs
    if limit.count == 0 then return state.time + period end
    local per_ms, per_refill = pace(limit)
    local wait, rest = divide(ceil((state.used - target) / per_refill) - 1, period, period - state.credit, per_ms)
    return state.time + min(rest > 0 and wait + 1 or wait, CENTURY_MS)
  end

  function token_bucket.save(state)
    local short = state.used < SHORT_MAX and state.credit < SHORT_MAX
    return pack(short and SHORT or LONG, state.time, state.used, state.credit)
  end
end
