-- A token bucket that takes refunds as of an earlier moment. Had that charge been smaller, the bucket might have been
-- full in between, and lost some of its refill. So a refund never goes below what the later charges alone would use.
--
-- The value is the bucket's long form, then the time since which its charges are logged, then a sliding window of them.
local SLIDING_WINDOW, TOKEN_BUCKET = 1, 2
local HEAD, HEAD_BYTES, ENTRY, ENTRY_BYTES = '>I6I5I5I6', 22, '>I6I5', 11
local window = require(SLIDING_WINDOW)
local bucket, left_of = require(TOKEN_BUCKET)

local function record(log, limit, time, amount, at)
  local _, _, _, changed = window(#log > 0 and log, { count = 0, periodMs = limit.log_ms }, time, amount, at, MAX_USED)
  return changed or log
end

local function is_lower(used, credit, other_used, other_credit)
  return used < other_used or (used == other_used and credit > other_credit)
end

-- The use and the credit after a refund, which the log has had already.
local function refunded(log, limit, time, used, credit, amount, at)
  local least, least_credit, later = used - amount, credit, 0
  for position = #log - ENTRY_BYTES + 1, ENTRY_BYTES + 1, -ENTRY_BYTES do
    local charged_at, count = unpack_bytes(ENTRY, log, position)
    if charged_at < at then break end
    later = later + count
    local left, left_credit = left_of(later, time - charged_at, 0, limit)
    if limit.stepwise then left_credit = credit end
    if is_lower(least, least_credit, left, left_credit) then least, least_credit = left, left_credit end
  end
  if not is_lower(least, least_credit, used, credit) then return used, credit end
  return least, least > 0 and least_credit or 0
end

return function(value, limit, now, amount, at, room)
  local fits_at, before, free_at, _, _, time, credit = bucket(value, limit, now, 0, false, room)
  amount = math.max(-before, math.min(amount, MAX_USED - before))
  if amount == 0 then return fits_at, before, free_at end
  if not at or at > time then at = time end

  local used, since, log = before, time, ''
  if before > 0 and #value >= HEAD_BYTES then
    _, _, _, since = unpack_bytes(HEAD, value)
    since, log = math.max(since, time - limit.log_ms + 1), string.sub(value, HEAD_BYTES + 1)
  end
  if amount > 0 then
    _, used, _, _, _, _, credit = bucket(value, limit, now, amount, at, MAX_USED)
    log = record(log, limit, time, used - before, time)
  elseif at >= since then
    log = record(log, limit, time, amount, at)
    used, credit = refunded(log, limit, time, before, credit, -amount, at)
  end

  local head = pack(HEAD, time, used, credit, since)
  _, _, free_at = bucket(head, limit, now, 0, false, MAX_USED)
  return fits_at, used, free_at, head .. log
end
