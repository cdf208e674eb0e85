-- What users store by name.

local function store_record(collection, name, packed, size, warnings)
  local key = record_key(collection, name)
  redis.call('HSET', key, 'format', FORMAT, 'packed', packed, 'size', size, 'warnings', warnings, 'updated_at', now_text)
  redis.call('HDEL', key, 'body') -- where format 1 kept it
  redis.call('ZADD', 'saltus:index:' .. collection, now_text, name)
end

-- Returns whether a schedule is due when a scheduler read that it was: no rival has fired it, and no one has changed it.
local function is_still_due(name, due)
  return tonumber(redis.call('ZSCORE', 'saltus:due', name)) == tonumber(due)
end
