-- Stores a record. A schedule whose timing has not changed keeps its next fire time. Returns the time of storing.
local shelf, name, body, timing, due = unpack(ARGV)
local key = stored_key(shelf, name)
if timing and redis.call('HGET', key, 'timing') ~= timing then
  redis.call('HSET', key, 'timing', timing)
  redis.call('ZADD', 'saltus:due', due, name)
end
redis.call('HSET', key, 'format', FORMAT, 'body', body, 'updated_at', stamp)
redis.call('ZADD', 'saltus:index:' .. shelf, stamp, name)
return stamp
