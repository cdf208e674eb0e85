-- Reads one version of each of some records, all as of one instant. Each argument is the JSON of a `RecordQuery`, with the
-- record's keys. Days are counted as Python's ordinals. For each record, it returns:
--   { its stamp, its latest version's number, the version's metadata and its body, days of its past, their whole count }
-- or an empty list, if its keys are damaged.

local function day_of(keys, number)
  return redis.call('ZSCORE', keys.days, number)
end

-- Returns the number of the version that is wanted, or nil if there is none. Marks with no date serve any day.
local function wanted_version(query, latest)
  if query.version then return query.version end
  if not query.on or not day_of(query.keys, latest) then return latest end
  return redis.call('ZREVRANGEBYSCORE', query.keys.days, query.on, '-inf', 'LIMIT', 0, 1)[1]
end

local function past_of(query, number)
  if not query.since then return {} end
  local since = math.min(query.since, tonumber(day_of(query.keys, number) or query.since))
  return redis.call('ZRANGEBYSCORE', query.keys.past, since - query.days_before, '+inf')
end

local function read(query)
  local keys = query.keys
  local latest = assert(tonumber(redis.call('HGET', keys.record, 'version') or 0))
  local number = wanted_version(query, latest) or 0
  local about_field, body_field = version_fields(number)
  local about = redis.call('HGET', keys.record, about_field)
  local body = query.with_body and redis.call('HGET', keys.record, body_field)
  return { stamp_of(keys), latest, about, body, past_of(query, number), redis.call('ZCARD', keys.past) }
end

local found = {}
for place, query in ipairs(ARGV) do
  local is_read, record = pcall(read, cjson.decode(query))
  local trouble = not is_read and tostring(type(record) == 'table' and record.err or record)
  if trouble and (string.find(trouble, 'ACL') or string.find(trouble, 'NOPERM')) then error(record) end
  found[place] = is_read and record or {}
end
return found
