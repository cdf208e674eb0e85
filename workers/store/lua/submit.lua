-- Makes a job. It is answered from the cache, brings its own answer, joins a run of the same request, or starts a run; a
-- fresh job uses neither the cache nor another's run. Returns the job as `describe_job` does, or 'queue_full' or
-- 'desk_full'. `Submission.script_arguments` gives the arguments.
local id, kind, request_key, request, first_slice, about, warnings = unpack(ARGV)
local priority, fresh, marking, desk, quick, keeps = unpack(ARGV, 8)
local max_queued, max_queued_bytes, max_stored_bytes = tonumber(ARGV[14]), tonumber(ARGV[15]), tonumber(ARGV[16])
local max_cache_bytes, answer, answer_slice, answer_progress, answer_outcome = unpack(ARGV, 17)
local may_reuse, request_bytes = fresh == '0', cjson.decode(request).stored_bytes

-- Returns what `keep_result` cached: the progress, and the ids of the result and its overview. Nil if the result has gone.
local function read_cache()
  local progress, result, overview = string.match(cache_get(request_key) or '', '^([^\n]*)\n(%x+)\n(%x*)$')
  if result and pcall(cjson.decode, progress) and has_blob(result) then return progress, result, overview end
  return nil
end

-- Returns the id of the request's blob.
local function create_job()
  local request_blob = keep_blob(request, first_slice, desk, shelf_of(kind))
  redis.call('HSET', job_key(id), 'format', FORMAT, 'id', id, 'desk', desk, 'kind', kind, 'priority', priority,
    'status', 'queued', 'created_at', now_text, 'revision', 0, 'about', about)
  hold_blob(job_key(id), 'request_text', request_blob)
  redis.call('ZADD', desk_key(desk, 'jobs'), redis.call('INCR', desk_key(desk, 'job-count')), id)
  if marking ~= '' then redis.call('HSET', job_key(id), 'stores', 1) end
  for each in string.gmatch(keeps, '%S+') do keep_job(each) end
  return request_blob
end

-- Batch jobs and interactive ones have a queue each, so that neither kind can shut the other out.
local function is_queue_full()
  local count = redis.call('SCARD', desk_key(desk, 'unfinished', priority))
  return count >= max_queued or (count > 0 and bytes_of(desk, priority) + request_bytes > max_queued_bytes)
end

local function is_desk_full()
  local adds_to_it = marking ~= '' or (keeps ~= '' and redis.call('HEXISTS', job_key(keeps), 'kept') == 0)
  return adds_to_it and stored_bytes(desk) > max_stored_bytes
end

local function refuse(reason)
  discard_staged(request)
  return reason
end

local function join_run(run)
  local sibling = redis.call('HRANDFIELD', run_key(run, 'jobs'))
  for _, field in ipairs({ 'status', 'progress', 'revision' }) do
    local value = redis.call('HGET', job_key(sibling), field)
    if value then redis.call('HSET', job_key(id), field, value) end
  end
  if priority == 'interactive' then set_priority(run, priority) end
end

local function start_run(run, request_blob)
  redis.call('HSET', run_key(run), 'format', FORMAT, 'desk', desk, 'kind', kind, 'key', request_key, 'priority', priority,
    'engine', ENGINE, 'head', 'start', 'warnings', warnings)
  if quick == '1' then redis.call('HSET', run_key(run), 'quick', 1) end
  if marking ~= '' then redis.call('HSET', run_key(run), 'marking', marking) end
  hold_blob(run_key(run), 'request_text', request_blob)
  redis.call('SADD', key_of('runs'), run)
  redis.call('HSETNX', key_of('in-flight'), request_key, run)
  open_chunk(run, 'start')
end

if redis.call('EXISTS', job_key(id)) == 1 then -- a rival scheduler made it
  discard_staged(request)
  return describe_job(id)
end

if is_desk_full() then return refuse('desk_full') end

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

if answer ~= '' then
  create_job()
  increment('cache_misses')
  local result = keep_blob(answer, answer_slice, desk, shelf_of(kind))
  keep_result(request_key, answer_progress, answer_outcome, result, '', max_cache_bytes)
  give_result(id, result, '')
  end_job(id, 'succeeded', 'progress', answer_progress)
  return describe_job(id)
end

if is_queue_full() then return refuse('queue_full') end
local request_blob = create_job()
redis.call('SADD', desk_key(desk, 'unfinished', priority), id)
redis.call('HSET', job_key(id), 'request_bytes', request_bytes)
add_bytes(desk, priority, request_bytes)
increment('cache_misses')

local run = may_reuse and redis.call('HGET', key_of('in-flight'), request_key)
if run then
  join_run(run)
else
  run = id -- a run is named after its first job
  start_run(run, request_blob)
end
redis.call('HSET', run_key(run, 'jobs'), id, priority)
redis.call('HSET', job_key(id), 'run', run)
return describe_job(id)
