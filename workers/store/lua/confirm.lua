-- Returns 1 if a field of a hash starts with some text or, given no field, if the key is gone; and else nil. It also
-- writes, so that a WAIT on the same connection covers all that this server has done so far.
local key, field, beginning = unpack(ARGV)
redis.call('HINCRBY', key_of('counts'), 'confirmations', 1)
if field == '' then return redis.call('EXISTS', key) == 0 end
local value = redis.call('HGET', key, field)
return value and string.sub(value, 1, #beginning) == beginning
