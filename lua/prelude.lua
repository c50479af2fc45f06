-- Opens the deciding script. Locals are faster than globals, and the algorithms that follow share these.
local floor, ceil, min, max, sub = math.floor, math.ceil, math.min, math.max, string.sub
local pack, unpack_bytes = struct.pack, struct.unpack
