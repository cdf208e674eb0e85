-- The keys in Redis, and the functions that the scripts share. This file is put in front of every script, after two
-- constants: FORMAT, the version of the stored records, and ENGINE, the version of the library in the calling process.
--
-- A job is one caller's request. A run is a computation, shared by all the jobs that asked for the same thing.
-- A task, "<run>/<chunk>", is one chunk of a run. A chunk is open from when its task is first sent until its outcome
-- is absorbed into the run's state. Outcomes are absorbed in order, and the head is the chunk whose turn is next.
--
--   saltus:job:<id>           hash    what GET /v1/jobs/<id> shows, with run, revision and trail (see publish_progress)
--   saltus:job-count          string  how many jobs have ever arrived
--   saltus:jobs               zset    job ids, by order of arrival
--   saltus:ended              zset    job ids, by the time they ended; the channel of this name announces each
--
--   saltus:run:<id>           hash    kind, request, key, priority, engine, state, saved_at and head
--   saltus:run:<id>:jobs      hash    job id -> its priority
--   saltus:run:<id>:chunks    hash    open chunk -> attempts so far
--   saltus:run:<id>:outcomes  hash    chunk -> its outcome, until it is absorbed
--   saltus:run:<id>:ledger    list    what the result needs of each absorbed chunk
--   saltus:runs               set     run ids
--   saltus:in-flight          hash    request key -> id of the run that is computing it
--
--   saltus:queue:<name>       list    Celery's messages, newest first
--   saltus:waiting            zset    tasks that no worker has claimed, by the time they were last sent
--   saltus:leases             zset    claimed tasks, by the time their lease ends
--   saltus:workers            zset    "<processes>@<worker>", by the time its heartbeat expires
--   saltus:reaped-at          string  when reap.lua last ran
--
--   saltus:cache:<key>        string  a result, or a CDF table
--   saltus:cache-use          zset    cache keys, by the time they were last used
--   saltus:cache-sizes        hash    cache key -> its bytes
--   saltus:cache-bytes        string  the sum of those sizes
--
--   saltus:counts             hash    counters for /metrics
--   saltus:paths:<window>     string  paths drawn in one window of time
--
--   saltus:stored:<collection>:<name>  hash  marks, a portfolio or a schedule: format, body, updated_at
--   saltus:index:<collection>          zset  names, by the time they were stored
--   saltus:due                         zset  schedules, by their next fire time
--   saltus:fired:<name>                list  a schedule's runs, newest first

local QUEUES = { 'interactive', 'continued', 'batch' }
local PATH_WINDOW_SECONDS = 10 -- /metrics shows the rate of paths over the last whole window
local PATH_COUNT_LIFE_SECONDS = 3 * PATH_WINDOW_SECONDS -- a window's count is read during the window after it
local TRAIL_GROWTH = 1.1 -- points spaced by a factor keep the trail short, and are even on the chart's log axis
local MAX_CACHE_SHARE = 0.25 -- a larger entry would evict too much of the cache

-- Every process uses Redis's clock, in seconds. Lua's own conversion to text would drop the microseconds.
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local now_text = string.format('%.6f', now)

-- Keys and counters -------------------------------------------------------------------------------------------------

local function job_key(id)
  return 'saltus:job:' .. id
end

local function run_key(run, part)
  if part then return 'saltus:run:' .. run .. ':' .. part end
  return 'saltus:run:' .. run
end

local function record_key(collection, name)
  return 'saltus:stored:' .. collection .. ':' .. name
end

local function path_count_key(windows_ago)
  return 'saltus:paths:' .. (math.floor(now / PATH_WINDOW_SECONDS) - windows_ago)
end

local function task_name(run, chunk)
  return run .. '/' .. chunk
end

local function count_unfinished_jobs()
  return redis.call('ZCARD', 'saltus:jobs') - redis.call('ZCARD', 'saltus:ended')
end

local function increment(counter, amount)
  redis.call('HINCRBY', 'saltus:counts', counter, amount or 1)
end

-- The cache ---------------------------------------------------------------------------------------------------------

local function cache_get(key)
  local value = redis.call('GET', 'saltus:cache:' .. key)
  if value then redis.call('ZADD', 'saltus:cache-use', now_text, key) end
  return value
end

local function cache_drop(key)
  redis.call('DECRBY', 'saltus:cache-bytes', redis.call('HGET', 'saltus:cache-sizes', key) or 0)
  redis.call('HDEL', 'saltus:cache-sizes', key)
  redis.call('ZREM', 'saltus:cache-use', key)
  redis.call('DEL', 'saltus:cache:' .. key)
end

-- Stores a value, and then evicts the least recently used entries until the cache fits in max_bytes.
local function cache_put(key, value, max_bytes)
  if #value > MAX_CACHE_SHARE * max_bytes then return end
  cache_drop(key)
  redis.call('SET', 'saltus:cache:' .. key, value)
  redis.call('HSET', 'saltus:cache-sizes', key, #value)
  redis.call('ZADD', 'saltus:cache-use', now_text, key)
  redis.call('INCRBY', 'saltus:cache-bytes', #value)
  while tonumber(redis.call('GET', 'saltus:cache-bytes')) > max_bytes do
    local oldest = redis.call('ZRANGE', 'saltus:cache-use', 0, 0)[1]
    if oldest then
      cache_drop(oldest)
    else
      redis.call('SET', 'saltus:cache-bytes', 0) -- the cache is empty, so the sum was wrong
    end
  end
end

-- Jobs. In these functions `...` is more of the job's fields, as names and values in turn. ----------------------------

local function update_job(id, ...)
  redis.call('HSET', job_key(id), ...)
  redis.call('HINCRBY', job_key(id), 'revision', 1)
end

local function update_jobs_of_run(run, ...)
  for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do update_job(id, ...) end
end

local function end_job(id, status, ...)
  update_job(id, 'status', status, 'finished_at', now_text, ...)
  redis.call('ZADD', 'saltus:ended', now_text, id)
  increment(status)
  redis.call('PUBLISH', 'saltus:ended', id)
end

-- Tasks -------------------------------------------------------------------------------------------------------------

-- An interactive run's later chunks queue behind new interactive requests, and batch work queues behind both.
local function queue_of(run, chunk)
  local priority = redis.call('HGET', run_key(run), 'priority')
  if priority == 'interactive' and chunk ~= 'start' then return 'continued' end
  return priority
end

-- Marks a task as waiting, and appends it and its queue to the outbox, which the script's caller publishes to Celery.
local function enqueue(outbox, run, chunk)
  redis.call('ZADD', 'saltus:waiting', now_text, task_name(run, chunk))
  table.insert(outbox, task_name(run, chunk))
  table.insert(outbox, queue_of(run, chunk))
end

-- Enqueues a chunk's task, unless the chunk is open already.
local function open_chunk(outbox, run, chunk)
  if redis.call('HSETNX', run_key(run, 'chunks'), chunk, 0) == 1 then enqueue(outbox, run, chunk) end
end

local function close_chunk(run, chunk)
  redis.call('ZREM', 'saltus:waiting', task_name(run, chunk))
  redis.call('ZREM', 'saltus:leases', task_name(run, chunk))
  redis.call('HDEL', run_key(run, 'chunks'), chunk)
  redis.call('HDEL', run_key(run, 'outcomes'), chunk)
end

-- The attempt's number is a fencing token: an attempt that has been superseded, or whose run has ended, may not write.
local function holds_lease(run, chunk, attempt)
  return redis.call('ZSCORE', 'saltus:leases', task_name(run, chunk))
    and redis.call('HGET', run_key(run, 'chunks'), chunk) == attempt
    and redis.call('HGET', run_key(run), 'engine') == ENGINE
end

-- Runs --------------------------------------------------------------------------------------------------------------

local function count_paths(paths)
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
  for _, chunk in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do close_chunk(run, chunk) end
  local request_key = redis.call('HGET', run_key(run), 'key')
  if redis.call('HGET', 'saltus:in-flight', request_key) == run then
    redis.call('HDEL', 'saltus:in-flight', request_key)
  end
  redis.call('HDEL', run_key(run), 'state', 'paths', 'marked', 'trail')
  redis.call('UNLINK', run_key(run, 'ledger'))
end

-- Ends each of the run's jobs with this status and these fields, and deletes the run.
local function end_run(run, status, ...)
  for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do end_job(id, status, ...) end
  discard_work(run)
  redis.call('SREM', 'saltus:runs', run)
  redis.call('DEL', run_key(run), run_key(run, 'jobs'))
end
