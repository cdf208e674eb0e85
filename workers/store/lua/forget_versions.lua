-- Forgets the versions of records that were superseded too long ago. A deletion counts as superseded from its start.
local retention_seconds = tonumber(ARGV[1])

local MAX_FORGOTTEN_VERSIONS = 2000 -- Redis serves nobody else while a script runs

local function forget(entry, superseded_at)
  local desk, record, days, number = string.match(entry, '^(.*)\n(.*)\n(.*)\n(.*)$')
  local written_at = string.match(redis.call('HGET', record, 'about:' .. number) or '', '^%S+')
  -- If the record was forgotten and its name used again, this number is another version's.
  if (tonumber(written_at) or 0) > tonumber(superseded_at) then return end
  add_bytes(desk, 'records', -version_bytes(record, number))
  if redis.call('HGET', record, 'version') == number then
    redis.call('UNLINK', record)
  else
    redis.call('HDEL', record, version_fields(number))
    redis.call('ZREM', days, number)
  end
end

local superseded = key_of('superseded')
local found = redis.call('ZRANGEBYSCORE', superseded, 0, now - retention_seconds, 'WITHSCORES', 'LIMIT', 0, MAX_FORGOTTEN_VERSIONS)
for place = 1, #found, 2 do
  pcall(forget, found[place], found[place + 1]) -- a damaged record must not stop the rest
  redis.call('ZREM', superseded, found[place])
end
