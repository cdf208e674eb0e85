-- Deletes a record with its past and all its versions, even if it is damaged. Returns nil if there is none.
local keys, name = cjson.decode(ARGV[1]), ARGV[2]

local bytes = 0
for _, field in ipairs(redis.pcall('HKEYS', keys.record)) do
  local number = string.match(field, '^about:(%d+)$')
  if number then bytes = bytes + version_bytes(keys.record, number) end
end
for _, entry in ipairs(redis.pcall('ZRANGE', keys.past, 0, -1)) do bytes = bytes + #entry end
add_bytes(keys.desk, 'records', -bytes)

if keys.schedule_id ~= '' then end_schedule(keys, keys.schedule_id) end
return redis.call('ZREM', keys.names, name) + redis.call('UNLINK', keys.record, keys.past, keys.days) > 0
