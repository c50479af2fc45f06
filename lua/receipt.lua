-- The receipt for one request's slot or reservation, which makes taking or settling it twice the same as doing it once.
--   held     (time, amount) twice over: what was taken, and when
--   settled  (time, amount): the report is in. If it overtook a hold that was given without Redis, the amount is what
--            that hold is still to take. Otherwise it is 0.
local HELD, SETTLED, SETTLED_BYTES = '>I6I5I6I5', '>I6I5', 11

local function held(time, amount) return pack(HELD, time, amount, time, amount) end
local function is_settled(receipt) return receipt and #receipt == SETTLED_BYTES end

-- `take` and `release` return what to add to the counter, and as of when; then the new receipt and how long to keep it,
-- or nothing if it stays as it is.
local function take(form, limit, receipt, value, now)
  if not receipt then
    -- Part of an earlier charge may have refilled, and a bucket logs the rest as of now.
    local _, before = limit.run(value, limit, now, 0, false, MAX_USED)
    local _, after = limit.run(value, limit, now, limit.cost, form.at, MAX_USED)
    return limit.cost, form.at, held(limit.log_ms == 0 and form.at or now, after - before), limit.receipt_ms
  end
  local _, due = unpack_bytes(SETTLED, receipt)
  if #receipt > SETTLED_BYTES or due == 0 then return 0 end
  return math.min(limit.cost, due), form.at, pack(SETTLED, now, 0), limit.receipt_ms
end

local function release(form, limit, receipt)
  local reserved, used, taken_at, taken, due = limit.cost, form.used, false, 0, 0
  if receipt and #receipt > SETTLED_BYTES then
    taken_at, taken = unpack_bytes(HELD, receipt)
  elseif not receipt and form.is_unconfirmed then
    due = math.min(used, reserved)
  else
    return 0
  end
  -- The receipt of an unconfirmed hold stays, since that hold may yet arrive.
  local settled, keep = pack(SETTLED, form.at, due), form.is_unconfirmed and limit.receipt_ms or 0
  if used > reserved then return used - reserved, form.used_at, settled, keep end
  return -math.min(reserved - used, taken), taken_at, settled, keep
end

return { held = held, is_settled = is_settled, take = take, release = release }
