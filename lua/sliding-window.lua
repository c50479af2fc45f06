-- A strict sliding window. The value is (time, used), then a log of (time of last hit, count), oldest first.
local ENTRY, PAIR, ENTRY_BYTES, SLICES = '>I6I5', '>I6I5I6I5', 11, 64
local sub = string.sub

local function same_slice(one, other, period)
  one, other = one * SLICES, other * SLICES
  return one - one % period == other - other % period
end

local function replace(log, position, entries, text)
  return sub(log, 1, position - 1) .. text .. sub(log, position + entries * ENTRY_BYTES)
end

-- A window touches at most 65 slices, so a longer log has two neighbours that can merge.
local function compact(log, period)
  for position = 1, #log - ENTRY_BYTES, ENTRY_BYTES do
    local time, count, next_time, next_count = unpack_bytes(PAIR, log, position)
    if same_slice(time, next_time, period) then return replace(log, position, 2, pack(ENTRY, next_time, count + next_count)) end
  end
end

-- Takes from the entry that holds the hits of `at`, then from older ones. Returns the log, and what was still owed.
local function refund(log, owed, at)
  local position = #log - ENTRY_BYTES + 1
  while position > 1 and unpack_bytes(ENTRY, log, position - ENTRY_BYTES) >= at do position = position - ENTRY_BYTES end
  while owed > 0 and position >= 1 do
    local time, count = unpack_bytes(ENTRY, log, position)
    log = replace(log, position, 1, count > owed and pack(ENTRY, time, count - owed) or '')
    owed, position = math.max(0, owed - count), position - ENTRY_BYTES
  end
  return log, owed
end

-- Adds hits that are older than the newest entry, in their place. An entry that holds a whole slice is not split, or
-- the refunds of its earlier hits would take from the new entry.
local function insert(log, limit, amount, at)
  local position = 1
  while unpack_bytes(ENTRY, log, position) < at do position = position + ENTRY_BYTES end
  local time, count = unpack_bytes(ENTRY, log, position)
  if time == at or (limit.count > SLICES and same_slice(at, time, limit.periodMs)) then
    return replace(log, position, 1, pack(ENTRY, time, count + amount))
  end
  return replace(log, position, 0, pack(ENTRY, at, amount))
end

return function(value, limit, now, amount, at, room)
  local period, time, used, first, newest, newest_count = limit.periodMs, now, 0, 1, 0, 0
  if value then
    time, used, first = unpack_bytes(ENTRY, value)
    if time < now then time = now end
    newest, newest_count = unpack_bytes(ENTRY, value, #value - ENTRY_BYTES + 1)
    if newest + period <= time then used = 0 end
    while used > 0 do
      local hit_time, count, following = unpack_bytes(ENTRY, value, first)
      if hit_time + period > time then break end
      used, first = used - count, following
    end
  end
  if used == 0 then value, newest = '', -period end

  local fits_at, left, position = 0, used, first
  while left > room do
    local hit_time, count
    hit_time, count, position = unpack_bytes(ENTRY, value, position)
    fits_at, left = hit_time + period, left - count
  end

  if amount < -used then amount = -used elseif amount > MAX_USED - used then amount = MAX_USED - used end
  if amount == 0 then return fits_at, used, newest + period end
  if not at or at > time then at = time end

  -- The last entry stays apart where it is new, to save a copy of the log.
  local log, last = nil, ''
  if at + period <= time then
    log = sub(value, first)
  elseif amount < 0 then
    local owed
    log, owed = refund(sub(value, first), -amount, at)
    used = used + amount + owed
    if used > 0 then newest = unpack_bytes(ENTRY, log, #log - ENTRY_BYTES + 1) end
  elseif used == 0 then
    return fits_at, amount, at + period, pack(PAIR, time, amount, at, amount)
  else
    if at < newest then
      log, at = insert(sub(value, first), limit, amount, at), newest
    elseif at == newest or (limit.count > SLICES and same_slice(at, newest, period)) then
      log, last = sub(value, first, -ENTRY_BYTES - 1), pack(ENTRY, at, newest_count + amount)
    else
      log, last = sub(value, first), pack(ENTRY, at, amount)
    end
    if #log + #last > (SLICES + 1) * ENTRY_BYTES then log, last = compact(log .. last, period), '' end
    used, newest = used + amount, at
  end
  return fits_at, used, newest + period, pack(ENTRY, time, used) .. log .. last
end
