-- A strict sliding window. The value is (time, used), then a log of (time of last hit, count), oldest first.
local sliding_window = {}
do
  local ENTRY, ENTRY_BYTES, SLICES = '>I6I5', 11, 64

  local function slice_of(time, period)
    return floor(time * SLICES / period)
  end

  local function replace(log, position, entries, text)
    return sub(log, 1, position - 1) .. text .. sub(log, position + entries * ENTRY_BYTES)
  end

  -- A window touches at most 65 slices, so a longer log has two neighbours that can merge.
  local function compact(log, period)
    for position = 1, #log - ENTRY_BYTES, ENTRY_BYTES do
      local time, count, next_time, next_count = unpack_bytes('>I6I5I6I5', log, position)
      if slice_of(time, period) == slice_of(next_time, period) then
        return replace(log, position, 2, pack(ENTRY, next_time, count + next_count))
      end
    end
  end

  -- Takes from the entry that holds the hits of `at`, then from older ones.
  local function refund(state, owed, at)
    local position = #state.log - ENTRY_BYTES + 1
    while position > 1 and unpack_bytes(ENTRY, state.log, position - ENTRY_BYTES) >= at do
      position = position - ENTRY_BYTES
    end
    while owed > 0 and position >= 1 do
      local time, count = unpack_bytes(ENTRY, state.log, position)
      local taken = min(owed, count)
      owed, state.used = owed - taken, state.used - taken
      state.log = replace(state.log, position, 1, count > taken and pack(ENTRY, time, count - taken) or '')
      position = position - ENTRY_BYTES
    end
  end

  function sliding_window.open(value, limit, now)
    if not value then return { time = now, used = 0, log = '', limit = limit } end
    local time, used, first = unpack_bytes(ENTRY, value)
    if time < now then time = now end
    while used > 0 do
      local hit_time, count, following = unpack_bytes(ENTRY, value, first)
      if hit_time + limit.periodMs > time then break end
      used, first = used - count, following
    end
    return { time = time, used = used, log = sub(value, first), limit = limit }
  end

  function sliding_window.add(state, limit, amount, at)
    local period, log = limit.periodMs, state.log
    if at + period <= state.time then return end
    if amount < 0 then return refund(state, -amount, at) end
    state.used = state.used + amount
    if log ~= '' then
      local newest, count = unpack_bytes(ENTRY, log, #log - ENTRY_BYTES + 1)
      if at < newest then at = newest end
      if at == newest or (limit.count > SLICES and slice_of(at, period) == slice_of(newest, period)) then
        log, amount = sub(log, 1, -ENTRY_BYTES - 1), amount + count
      end
    end
    log = log .. pack(ENTRY, at, amount)
    state.log = #log > (SLICES + 1) * ENTRY_BYTES and compact(log, period) or log
  end

  function sliding_window.falls_to(state, limit, target)
    local log, left = state.log, state.used
    local time, count, position = 0, 0, 1
    if target == 0 then left, position = 1, #log - ENTRY_BYTES + 1 end
    while left > target do
      time, count, position = unpack_bytes(ENTRY, log, position)
      left = left - count
    end
    return time + limit.periodMs
  end

  function sliding_window.save(state)
    return pack(ENTRY, state.time, state.used) .. state.log
  end
end
