-- What users store by name. Every write adds a version to the record's hash; workers/records/record_store.py is the other half.

local function version_fields(number)
  return 'about:' .. number, 'body:' .. number, 'undo:' .. number
end

-- Returns a text that changes whenever the record does.
local function stamp_of(keys)
  local format, updated_at = unpack(redis.call('HMGET', keys.record, 'format', 'updated_at'))
  return format and format .. ' ' .. updated_at or ''
end

-- Puts an entry, or none, in place of a day's in a sorted set. Returns the one that was there, or null.
local function replace_day(key, day, entry)
  local before = redis.call('ZRANGEBYSCORE', key, day, day)[1]
  if before then redis.call('ZREM', key, before) end
  if entry ~= cjson.null then redis.call('ZADD', key, day, entry) end
  return before or cjson.null
end

local function version_bytes(record, number)
  local bytes = 0
  for _, field in ipairs({ version_fields(number) }) do bytes = bytes + redis.call('HSTRLEN', record, field) end
  return bytes
end

local function length_of(entry)
  return entry == cjson.null and 0 or #entry
end

-- Marks a version as no longer current, which starts its time of retention (see forget_versions.lua).
local function supersede(keys, number)
  redis.call('ZADD', key_of('superseded'), now_text, table.concat({ keys.desk, keys.record, keys.days, number }, '\n'))
end

-- A schedule whose timing has not changed keeps its next fire time, so that storing it again skips no run.
local function set_timing(keys, name, timing)
  local rule, first_due = unpack(timing)
  if redis.call('HGET', keys.record, 'timing') == rule then return end
  redis.call('HSET', keys.record, 'timing', rule)
  redis.call('ZADD', key_of('due'), first_due, name)
end

local function end_schedule(keys, name)
  redis.pcall('HDEL', keys.record, 'timing')
  redis.call('ZREM', key_of('due'), name)
  redis.call('DEL', key_of('fired', name), key_of('calibrations', name))
end

-- The one way to write a record. `write` is the decoded description of a `Write`, and `body` is empty if it has none.
-- Returns the time of the new version; or false, with nothing written, if the record has changed since it was read.
local function write_record(write, body)
  local keys, about = write.keys, cjson.decode(write.about)
  if stamp_of(keys) ~= write.stamp then return false end
  local written_at = write.written_at or now_text
  local about_field, body_field, undo_field = version_fields(about.version)

  local undo, past_growth = {}, 0
  for _, change in ipairs(write.past) do
    local before = replace_day(keys.past, unpack(change))
    table.insert(undo, { change[1], before })
    past_growth = past_growth + length_of(change[2]) - length_of(before)
  end
  if #undo > 0 then redis.call('HSET', keys.record, undo_field, cjson.encode(undo)) end

  redis.call('HDEL', keys.record, 'body', 'packed', 'size', 'warnings') -- the fields of earlier formats
  redis.call('HSET', keys.record, 'format', FORMAT, 'version', about.version, 'updated_at', written_at,
    about_field, written_at .. ' ' .. write.about)
  if about.version > 1 then supersede(keys, about.version - 1) end
  if body ~= '' then
    redis.call('HSET', keys.record, body_field, body)
    redis.call('ZADD', keys.names, written_at, write.name)
    if write.day then replace_day(keys.days, write.day, about.version) end
    if write.timing then set_timing(keys, keys.schedule_id, write.timing) end
  elseif about.deleted then
    supersede(keys, about.version)
    redis.call('ZREM', keys.names, write.name)
    redis.call('DEL', keys.days)
    if redis.call('HEXISTS', keys.record, 'timing') == 1 then end_schedule(keys, keys.schedule_id) end
  end
  add_bytes(keys.desk, 'records', past_growth + version_bytes(keys.record, about.version))
  return written_at
end

-- Returns whether a schedule is due when a scheduler read that it was: no rival has fired it, and no one has changed it.
local function is_still_due(name, due)
  return tonumber(redis.call('ZSCORE', key_of('due'), name)) == tonumber(due)
end
