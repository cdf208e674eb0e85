-- Runs, and their tasks.
local TRAIL_GROWTH = 1.1 -- points spaced by a factor keep the trail short, and are even on the chart's log axis

-- Tasks -------------------------------------------------------------------------------------------------------------

-- Enqueues a chunk's task, unless the chunk is open already.
local function open_chunk(run, chunk)
  if redis.call('HSETNX', run_key(run, 'chunks'), chunk, 0) == 1 then enqueue(run, chunk) end
end

-- Ends a lease. The task's desk then lets the other desks go first for as long as the task took.
local function end_lease(run, chunk)
  local started_at = redis.call('HGET', key_of('lease-starts'), task_name(run, chunk))
  if started_at then
    redis.call('ZADD', key_of('turns', 'worker'), 'XX', 'GT', now + (now - started_at), desk_of(run_key(run)))
    redis.call('HDEL', key_of('lease-starts'), task_name(run, chunk))
  end
  redis.call('ZREM', key_of('leases'), task_name(run, chunk))
  redis.call('HDEL', key_of('lease-holders'), task_name(run, chunk))
end

-- Takes a task from the worker that holds it, and has it computed again.
local function take_back(run, chunk)
  end_lease(run, chunk)
  redis.call('HDEL', run_key(run, 'outcomes'), chunk)
  enqueue(run, chunk)
end

local function close_chunk(run, chunk)
  end_lease(run, chunk)
  dequeue(run, chunk)
  redis.call('HDEL', run_key(run, 'losses'), chunk)
  redis.call('HDEL', run_key(run, 'chunks'), chunk)
  redis.call('HDEL', run_key(run, 'outcomes'), chunk)
end

local function close_all_chunks(run)
  for _, chunk in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do close_chunk(run, chunk) end
end

-- The attempt's number is a fencing token: an attempt that has been superseded, or whose run has ended, may not write.
local function holds_lease(run, chunk, attempt)
  return redis.call('ZSCORE', key_of('leases'), task_name(run, chunk))
    and redis.call('HGET', run_key(run, 'chunks'), chunk) == attempt
    and redis.call('HGET', run_key(run), 'engine') == ENGINE
end

-- Runs --------------------------------------------------------------------------------------------------------------

-- Returns { kind, request as `describe_blob` gives it, warnings }, or nil if the run has ended.
local function describe_run(run)
  local kind, request, warnings = unpack(redis.call('HMGET', run_key(run), 'kind', 'request_text', 'warnings'))
  return kind and { kind, describe_blob(request), warnings or '[]' }
end

local function count_paths(paths)
  if paths == 0 then return end
  local whole = string.format('%d', paths)
  increment('paths', whole)
  redis.call('INCRBY', path_count_key(0), whole)
  redis.call('EXPIRE', path_count_key(0), PATH_COUNT_LIFE_SECONDS)
end

-- Shows a run's progress on its jobs. Their `trail` holds earlier estimates, a line of JSON each, for the convergence
-- chart; the run's `marked` is the number of paths at the last of those.
local function publish_progress(run, progress_json)
  local progress = cjson.decode(progress_json)
  local paths_before, paths_at_last_point, trail = unpack(redis.call('HMGET', run_key(run), 'paths', 'marked', 'trail'))
  trail = trail or ''
  count_paths(math.max(progress.paths - (paths_before or 0), 0))
  redis.call('HSET', run_key(run), 'paths', progress.paths)
  if progress.estimate ~= cjson.null and progress.paths > TRAIL_GROWTH * (paths_at_last_point or 0) then
    trail = trail .. cjson.encode({ paths = progress.paths, estimate = progress.estimate }) .. '\n'
    redis.call('HSET', run_key(run), 'marked', progress.paths, 'trail', trail)
  end
  update_jobs_of_run(run, 'progress', progress_json, 'trail', trail)
end

-- Drops all that a run has computed, and lets no new job join it. Its request and its jobs stay.
local function discard_work(run)
  close_all_chunks(run)
  local request_key = redis.call('HGET', run_key(run), 'key')
  if redis.call('HGET', key_of('in-flight'), request_key) == run then
    redis.call('HDEL', key_of('in-flight'), request_key)
  end
  redis.call('HDEL', run_key(run), 'state', 'seconds', 'paths', 'marked', 'trail')
  redis.call('UNLINK', run_key(run, 'ledger'))
end

-- Ends each of the run's jobs with this status and these fields, and deletes the run.
local function end_run(run, status, ...)
  for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do end_job(id, status, ...) end
  discard_work(run)
  release_blob(redis.call('HGET', run_key(run), 'request_text'))
  redis.call('SREM', key_of('runs'), run)
  redis.call('DEL', run_key(run), run_key(run, 'jobs'))
end
