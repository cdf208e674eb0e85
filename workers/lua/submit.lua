-- Makes a job. It is answered from the cache, joins a run of the same request, or starts a run; a fresh job always
-- starts one. Returns the job as `describe_job` does, or nil if the queue is full.
local id, kind, request_key, request, first_slice, about, priority, fresh, max_queued, marking = unpack(ARGV)
local may_reuse = fresh == '0'

-- Returns what succeed.lua cached: the progress, and the ids of the result and its overview. Nil if the result has gone.
local function read_cache()
  local progress, result, overview = string.match(cache_get(request_key) or '', '^([^\n]*)\n(%x+)\n(%x*)$')
  if result and pcall(cjson.decode, progress) and has_text(result) then return progress, result, overview end
  return nil
end

-- Returns the id of the request's text.
local function create_job()
  local request_text = keep_text(request, first_slice, shelf_of(kind))
  redis.call('HSET', job_key(id), 'format', FORMAT, 'id', id, 'kind', kind, 'priority', priority,
    'status', 'queued', 'created_at', now_text, 'revision', 0, 'about', about)
  hold_text(job_key(id), 'request_text', request_text)
  redis.call('ZADD', key_of('jobs'), redis.call('INCR', key_of('job-count')), id)
  return request_text
end

-- Makes a batch run interactive, and sends its waiting tasks again, to the faster queues.
local function promote(run)
  redis.call('HSET', run_key(run), 'priority', 'interactive')
  for _, chunk in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do
    if redis.call('ZSCORE', key_of('waiting'), task_name(run, chunk)) then enqueue(run, chunk) end
  end
end

local function join_run(run)
  local sibling = redis.call('HRANDFIELD', run_key(run, 'jobs'))
  for _, field in ipairs({ 'status', 'progress', 'revision' }) do
    local value = redis.call('HGET', job_key(sibling), field)
    if value then redis.call('HSET', job_key(id), field, value) end
  end
  if priority == 'interactive' and redis.call('HGET', run_key(run), 'priority') == 'batch' then promote(run) end
end

local function start_run(run, request_text)
  redis.call('HSET', run_key(run), 'format', FORMAT, 'kind', kind, 'key', request_key, 'priority', priority,
    'engine', ENGINE, 'head', 'start')
  if marking ~= '' then redis.call('HSET', run_key(run), 'marking', marking) end
  hold_text(run_key(run), 'request_text', request_text)
  redis.call('SADD', key_of('runs'), run)
  redis.call('HSETNX', key_of('in-flight'), request_key, run)
  open_chunk(run, 'start')
end

if redis.call('EXISTS', job_key(id)) == 1 then -- a rival scheduler made it
  discard_staged(request)
  return describe_job(id)
end

if may_reuse then
  local progress, result, overview = read_cache()
  if result then
    create_job()
    increment('cache_hits')
    give_result(id, result, overview)
    end_job(id, 'succeeded', 'cached', 1, 'progress', progress)
    return describe_job(id)
  end
end

if count_unfinished_jobs() >= tonumber(max_queued) then
  discard_staged(request)
  return false
end
local request_text = create_job()
increment('cache_misses')

local run = may_reuse and redis.call('HGET', key_of('in-flight'), request_key)
if run then
  join_run(run)
else
  run = id -- a run is named after its first job
  start_run(run, request_text)
end
redis.call('HSET', run_key(run, 'jobs'), id, priority)
redis.call('HSET', job_key(id), 'run', run)
return describe_job(id)
