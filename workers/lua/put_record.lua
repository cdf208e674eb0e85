-- Stores a record, and returns the time of storing. Only a schedule has a timing and a first fire time, `due`.
-- A schedule whose timing has not changed keeps its next fire time, so that storing it again skips no run.
local collection, name, packed, size, timing, due = unpack(ARGV)
local key = record_key(collection, name)
if timing and redis.call('HGET', key, 'timing') ~= timing then
  redis.call('HSET', key, 'timing', timing)
  redis.call('ZADD', 'saltus:due', due, name)
end
redis.call('HSET', key, 'format', FORMAT, 'packed', packed, 'size', size, 'updated_at', now_text)
redis.call('HDEL', key, 'body') -- where format 1 kept it
redis.call('ZADD', 'saltus:index:' .. collection, now_text, name)
return now_text
