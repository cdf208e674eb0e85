-- The records, and what every script does to them.
--
-- A job is one caller's request. A run is a computation, shared by the jobs that asked for it.
-- A task, "<run>/<chunk>", is one chunk of a run: it is either waiting or leased.
--
--   saltus:job:<id>           hash    what GET /v1/jobs/<id> shows
--   saltus:jobs               zset    job ids, by order of arrival
--   saltus:ended              zset    job ids, by the time they ended
--   saltus:run:<id>           hash    kind, request, key, priority, engine, state, and head: the next chunk to absorb
--   saltus:run:<id>:jobs      hash    job id -> its priority
--   saltus:run:<id>:chunks    hash    open chunk -> attempts so far
--   saltus:run:<id>:outcomes  hash    chunk -> its outcome, until it is absorbed
--   saltus:run:<id>:ledger    list    what the result needs of each absorbed chunk
--   saltus:runs               set     run ids
--   saltus:in-flight          hash    request key -> run id
--   saltus:waiting            zset    tasks, by the time they were last sent
--   saltus:leases             zset    tasks, by the time their lease ends
--   saltus:cache:<key>        string  with saltus:cache-use (zset) and saltus:cache-bytes to bound them
--   saltus:counts             hash    counters for /metrics, with saltus:paths:<time> for each ten seconds
--   saltus:stored:<shelf>:<name>  hash  marks, a portfolio or a schedule: format, body, updated_at
--   saltus:index:<shelf>      zset    names, by the time they were stored
--   saltus:due                zset    schedules, by their next fire time
--   saltus:fired:<name>       list    a schedule's runs, newest first

local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local stamp = string.format('%.6f', now)

local function job_key(id) return 'saltus:job:' .. id end
local function run_key(id, part) return 'saltus:run:' .. id .. (part and ':' .. part or '') end
local function task_of(run, chunk) return run .. '/' .. chunk end
local function stored_key(shelf, name) return 'saltus:stored:' .. shelf .. ':' .. name end
local function paths_key(offset) return 'saltus:paths:' .. (math.floor(now / 10) + offset) end
local function unfinished_jobs() return redis.call('ZCARD', 'saltus:jobs') - redis.call('ZCARD', 'saltus:ended') end
local function count(name, by) redis.call('HINCRBY', 'saltus:counts', name, by or 1) end

local function cache_get(key)
  local value = redis.call('GET', 'saltus:cache:' .. key)
  if value then redis.call('ZADD', 'saltus:cache-use', stamp, key) end
  return value
end

local function cache_drop(key)
  redis.call('DECRBY', 'saltus:cache-bytes', redis.call('HGET', 'saltus:cache-sizes', key) or 0)
  redis.call('HDEL', 'saltus:cache-sizes', key)
  redis.call('ZREM', 'saltus:cache-use', key)
  redis.call('DEL', 'saltus:cache:' .. key)
end

local function cache_put(key, value, limit)
  if #value > limit / 4 then return end
  cache_drop(key)
  redis.call('SET', 'saltus:cache:' .. key, value)
  redis.call('HSET', 'saltus:cache-sizes', key, #value)
  redis.call('ZADD', 'saltus:cache-use', stamp, key)
  redis.call('INCRBY', 'saltus:cache-bytes', #value)
  while tonumber(redis.call('GET', 'saltus:cache-bytes')) > limit do
    local oldest = redis.call('ZRANGE', 'saltus:cache-use', 0, 0)[1]
    if oldest then cache_drop(oldest) else redis.call('SET', 'saltus:cache-bytes', 0) end
  end
end

local function update_job(id, ...)
  redis.call('HSET', job_key(id), ...)
  redis.call('HINCRBY', job_key(id), 'revision', 1)
end

local function update_jobs(run, ...)
  for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do update_job(id, ...) end
end

local function end_job(id, status, ...)
  update_job(id, 'status', status, 'finished_at', stamp, ...)
  redis.call('ZADD', 'saltus:ended', stamp, id)
  count(status)
  redis.call('PUBLISH', 'saltus:ended', id)
end

local function close_chunk(run, chunk)
  redis.call('ZREM', 'saltus:waiting', task_of(run, chunk))
  redis.call('ZREM', 'saltus:leases', task_of(run, chunk))
  redis.call('HDEL', run_key(run, 'chunks'), chunk)
  redis.call('HDEL', run_key(run, 'outcomes'), chunk)
end

-- Shows the progress on the run's jobs. Their trail keeps an estimate whenever the paths have grown by a tenth.
local function advance(run, progress)
  local found = cjson.decode(progress)
  local paths, marked, trail = unpack(redis.call('HMGET', run_key(run), 'paths', 'marked', 'trail'))
  local more = string.format('%d', math.max(found.paths - (paths or 0), 0))
  count('paths', more)
  redis.call('INCRBY', paths_key(0), more)
  redis.call('EXPIRE', paths_key(0), 30)
  redis.call('HSET', run_key(run), 'paths', found.paths)
  if found.estimate ~= cjson.null and found.paths > 1.1 * (marked or 0) then
    trail = (trail or '') .. cjson.encode({ paths = found.paths, estimate = found.estimate }) .. '\n'
    redis.call('HSET', run_key(run), 'marked', found.paths, 'trail', trail)
  end
  update_jobs(run, 'progress', progress, 'trail', trail or '')
end

local function forget_work(run)
  for _, chunk in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do close_chunk(run, chunk) end
  local key = redis.call('HGET', run_key(run), 'key')
  if redis.call('HGET', 'saltus:in-flight', key) == run then redis.call('HDEL', 'saltus:in-flight', key) end
  redis.call('HDEL', run_key(run), 'state', 'paths', 'marked', 'trail')
  redis.call('UNLINK', run_key(run, 'ledger'))
end

local function end_run(run, status, ...)
  for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do end_job(id, status, ...) end
  forget_work(run)
  redis.call('SREM', 'saltus:runs', run)
  redis.call('DEL', run_key(run), run_key(run, 'jobs'))
end

-- A long job's later chunks queue behind new desk requests, and batch work behind both.
local function queue_of(run, chunk)
  local priority = redis.call('HGET', run_key(run), 'priority')
  return priority == 'interactive' and chunk ~= 'start' and 'continued' or priority
end

-- Marks a task as sent, and adds it and its queue to `sends`, for the caller to publish.
local function send(sends, run, chunk)
  redis.call('ZADD', 'saltus:waiting', stamp, task_of(run, chunk))
  table.insert(sends, task_of(run, chunk))
  table.insert(sends, queue_of(run, chunk))
end

local function open_chunk(sends, run, chunk)
  if redis.call('HSETNX', run_key(run, 'chunks'), chunk, 0) == 1 then send(sends, run, chunk) end
end

-- The fence: an attempt that has been superseded, or whose run has ended, may not write.
local function holds(run, chunk, attempt)
  return redis.call('ZSCORE', 'saltus:leases', task_of(run, chunk))
    and redis.call('HGET', run_key(run, 'chunks'), chunk) == attempt
    and redis.call('HGET', run_key(run), 'engine') == ENGINE
end
