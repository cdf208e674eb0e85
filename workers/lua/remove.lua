-- Deletes a stored record. Returns whether there was one.
local shelf, name = unpack(ARGV)
if shelf == 'schedules' then
  redis.call('ZREM', 'saltus:due', name)
  redis.call('DEL', 'saltus:fired:' .. name)
end
redis.call('ZREM', 'saltus:index:' .. shelf, name)
return redis.call('DEL', stored_key(shelf, name))
