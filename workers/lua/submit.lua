-- Makes a job: from the cache, on a run in flight, or on a new run.
-- Returns the job and the tasks to send, or nothing if the queue is full.
local id, kind, key, request, priority, fresh, most_queued = unpack(ARGV)
local sends = {}
local progress, result = string.match(fresh == '0' and cache_get(key) or '', '^([^\n]*)\n(.*)$')
local cached = result and pcall(cjson.decode, progress) and pcall(cjson.decode, result)
if not cached and unfinished_jobs() >= tonumber(most_queued) then return false end

redis.call('HSET', job_key(id), 'format', FORMAT, 'id', id, 'kind', kind, 'priority', priority,
  'status', 'queued', 'created_at', stamp, 'revision', 0)
redis.call('ZADD', 'saltus:jobs', redis.call('INCR', 'saltus:job-count'), id)
count(cached and 'cache_hits' or 'cache_misses')
if cached then
  end_job(id, 'succeeded', 'cached', 1, 'progress', progress, 'result', result)
  return { redis.call('HGETALL', job_key(id)), sends }
end

local run = fresh == '0' and redis.call('HGET', 'saltus:in-flight', key)
if run then
  local sibling = job_key(redis.call('HRANDFIELD', run_key(run, 'jobs')))
  for _, field in ipairs({ 'status', 'progress', 'revision' }) do
    local value = redis.call('HGET', sibling, field)
    if value then redis.call('HSET', job_key(id), field, value) end
  end
  if priority == 'interactive' and redis.call('HGET', run_key(run), 'priority') == 'batch' then
    redis.call('HSET', run_key(run), 'priority', priority)
    for _, chunk in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do
      if redis.call('ZSCORE', 'saltus:waiting', task_of(run, chunk)) then send(sends, run, chunk) end
    end
  end
else
  run = id
  redis.call('HSET', run_key(run), 'format', FORMAT, 'kind', kind, 'key', key, 'request', request,
    'priority', priority, 'engine', ENGINE, 'head', 'start')
  redis.call('SADD', 'saltus:runs', run)
  redis.call('HSETNX', 'saltus:in-flight', key, run)
  open_chunk(sends, run, 'start')
end
redis.call('HSET', run_key(run, 'jobs'), id, priority)
redis.call('HSET', job_key(id), 'run', run)
return { redis.call('HGETALL', job_key(id)), sends }
