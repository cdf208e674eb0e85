-- Deletes a stored record, and a schedule's past runs with it. Returns 1 if there was such a record, and else 0.
local collection, name = unpack(ARGV)
if collection == 'schedules' then
  redis.call('ZREM', 'saltus:due', name)
  redis.call('DEL', 'saltus:fired:' .. name, 'saltus:calibrations:' .. name)
end
redis.call('ZREM', 'saltus:index:' .. collection, name)
return redis.call('DEL', record_key(collection, name))
