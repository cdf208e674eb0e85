-- Takes back expired leases, finds lost messages and forgets old jobs. Returns the tasks to send.
local lease, retention, most_kept, attempts = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local failure, sends = ARGV[5], {}

-- If nobody has reaped for a while, Redis was away, and no lease could be renewed. Give their holders time.
if now - (redis.call('SET', 'saltus:reaped-at', stamp, 'GET') or 0) > lease / 2 then
  for _, task in ipairs(redis.call('ZRANGE', 'saltus:leases', 0, -1)) do
    redis.call('ZADD', 'saltus:leases', 'GT', now + lease / 2, task)
  end
end

for _, task in ipairs(redis.call('ZRANGEBYSCORE', 'saltus:leases', 0, stamp)) do
  local run, chunk = string.match(task, '^(.-)/(.*)$')
  if redis.call('ZREM', 'saltus:leases', task) == 1 then
    if tonumber(redis.call('HGET', run_key(run, 'chunks'), chunk)) >= attempts then
      end_run(run, 'failed', 'error', failure)
    else
      count('retries')
      redis.call('HDEL', run_key(run, 'outcomes'), chunk)
      send(sends, run, chunk)
    end
  end
end

-- A queue is first in, first out. So a task's message is lost if the queue is empty, or its oldest one is younger.
local oldest = {}
for _, queue in ipairs({ 'interactive', 'continued', 'batch' }) do
  local message = redis.call('LINDEX', 'saltus:queue:' .. queue, -1)
  local parsed, decoded = pcall(cjson.decode, message or '')
  local task = parsed and type(decoded.headers) == 'table' and decoded.headers.id
  oldest[queue] = not message and now or task and tonumber(redis.call('ZSCORE', 'saltus:waiting', task)) or 0
end
for _, task in ipairs(redis.call('ZRANGEBYSCORE', 'saltus:waiting', 0, now - lease / 5, 'LIMIT', 0, 1000)) do
  local run, chunk = string.match(task, '^(.-)/(.*)$')
  if tonumber(redis.call('ZSCORE', 'saltus:waiting', task)) < oldest[queue_of(run, chunk)] - lease / 5 then
    send(sends, run, chunk)
  end
end

-- In a Redis that is nearly full, the cache gives way. A hosted Redis may not answer INFO.
local memory = tostring(redis.pcall('INFO', 'memory'))
local used, most = tonumber(string.match(memory, 'used_memory:(%d+)') or 0), tonumber(string.match(memory, '\nmaxmemory:(%d+)') or 0)
if most > 0 and used > 0.9 * most then
  for _, key in ipairs(redis.call('ZRANGE', 'saltus:cache-use', 0, 999)) do cache_drop(key) end
end

local surplus = redis.call('ZCARD', 'saltus:ended') - most_kept
local stale = math.min(math.max(redis.call('ZCOUNT', 'saltus:ended', 0, now - retention), surplus), 10000)
for _, id in ipairs(stale > 0 and redis.call('ZRANGE', 'saltus:ended', 0, stale - 1) or {}) do
  redis.call('DEL', job_key(id))
  redis.call('ZREM', 'saltus:jobs', id)
  redis.call('ZREM', 'saltus:ended', id)
end
return sends
