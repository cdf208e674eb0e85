-- Gives a record that has one version another name. Returns false, with nothing changed, if that name is taken.
local old, new, old_name, new_name = cjson.decode(ARGV[1]), cjson.decode(ARGV[2]), ARGV[3], ARGV[4]

local function rename(from, to)
  if redis.call('EXISTS', from) == 1 then redis.call('RENAME', from, to) end
end

local function rename_member(key)
  local score = redis.call('ZSCORE', key, old_name)
  if not score then return end
  redis.call('ZREM', key, old_name)
  redis.call('ZADD', key, score, new_name)
end

if redis.call('EXISTS', old.record) == 0 then return true end -- another migration was first
if redis.call('EXISTS', new.record) == 1 then return false end
if redis.call('HEXISTS', old.record, 'timing') == 1 then
  rename_member(key_of('due'))
  for _, part in ipairs({ 'fired', 'calibrations' }) do rename(key_of(part, old_name), key_of(part, new_name)) end
end
for _, part in ipairs({ 'record', 'past', 'days' }) do rename(old[part], new[part]) end
rename_member(old.names)
return true
