-- Forgets the versions of records that were superseded too long ago. A deletion counts as superseded from its start.
local retention_seconds = tonumber(ARGV[1])

local MAX_FORGOTTEN_VERSIONS = 2000 -- Redis serves nobody else while a script runs

local superseded = key_of('superseded')
for _, entry in ipairs(redis.call('ZRANGEBYSCORE', superseded, 0, now - retention_seconds, 'LIMIT', 0, MAX_FORGOTTEN_VERSIONS)) do
  local record, days, number = string.match(entry, '^(.*)\n(.*)\n(.*)$')
  if redis.call('HGET', record, 'version') == number then
    redis.call('UNLINK', record)
  else
    redis.call('HDEL', record, version_fields(number))
    redis.call('ZREM', days, number)
  end
  redis.call('ZREM', superseded, entry)
end
