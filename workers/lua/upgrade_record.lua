-- Brings a record of format 1 to this format, unless it has been stored again since it was read.
local key, updated_at, packed, size = unpack(ARGV)
if redis.call('HGET', key, 'updated_at') ~= updated_at then return end
redis.call('HSET', key, 'format', FORMAT, 'packed', packed, 'size', size)
redis.call('HDEL', key, 'body')
