-- Stores a record, and returns the time of storing. Only a schedule has a timing and a first fire time, `due`.
-- A schedule whose timing has not changed keeps its next fire time, so that storing it again skips no run.
local collection, name, packed, size, warnings, timing, due = unpack(ARGV)
if timing and redis.call('HGET', record_key(collection, name), 'timing') ~= timing then
  redis.call('HSET', record_key(collection, name), 'timing', timing)
  redis.call('ZADD', 'saltus:due', due, name)
end
store_record(collection, name, packed, size, warnings)
return now_text
