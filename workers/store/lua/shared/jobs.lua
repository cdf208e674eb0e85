-- Jobs. In these functions `...` is more of the job's fields, as names and values in turn.
local BLOB_FIELDS = { 'request_text', 'result_text', 'overview_text' }
local MAX_ANNOUNCED_BYTES = 16384 -- every API process is sent each announcement

-- Returns a job's shelf: `lasting` for risk runs and calibrations, which are read again on later days, and `quick` for
-- the rest and for any answer from the cache. A third shelf, `kept`, has the runs that `keep_job` was given.
local function shelf_of(kind, is_cached)
  if (kind == 'risk' or kind == 'calibrate') and not is_cached then return 'lasting' end
  return 'quick'
end

local function update_job(id, ...)
  redis.call('HSET', job_key(id), ...)
  redis.call('HINCRBY', job_key(id), 'revision', 1)
end

local function update_jobs_of_run(run, ...)
  for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do update_job(id, ...) end
end

-- Notes a new result's outcome, and caches it. The cache only points to the result, so the entry goes when the result does.
local function keep_result(request_key, progress, outcome, result, overview, max_cache_bytes)
  redis.call('HSET', blob_key(result), 'outcome', outcome, 'cached_as', request_key)
  cache_put(request_key, table.concat({ progress, result, overview }, '\n'), tonumber(max_cache_bytes))
end

local function give_result(id, result, overview)
  hold_blob(job_key(id), 'result_text', result)
  hold_blob(job_key(id), 'overview_text', overview)
  local outcome = redis.call('HGET', blob_key(result), 'outcome')
  if outcome then redis.call('HSET', job_key(id), 'outcome', outcome) end
end

-- Returns { its fields as names and values in turn, its result as `describe_blob` gives it }, or nil if there is none.
local function describe_job(id)
  local fields = redis.call('HGETALL', job_key(id))
  if #fields == 0 then return false end
  return { fields, describe_blob(redis.call('HGET', job_key(id), 'result_text')) }
end

-- Returns the message that a job has ended: its id. A small result comes with it, on two more lines, which spares the
-- waiting request a read: the JSON of { fields, the result's id, its size }, and then the result's one slice.
-- Only a run's first job is told so, since any number may share the run.
local function announcement(id, status)
  if status ~= 'succeeded' or redis.call('HGET', job_key(id), 'run') ~= id then return id end
  local fields, result = unpack(describe_job(id))
  local text, size, _, slice = unpack(result)
  if tonumber(size) > MAX_ANNOUNCED_BYTES then return id end
  return table.concat({ id, cjson.encode({ fields, text, tonumber(size) }), slice }, '\n')
end

local announcements = {} -- the script publishes them last, because a script that fails is not rolled back

local function take_off_shelves(desk, id)
  redis.call('ZREM', desk_key(desk, 'ended'), id)
  for _, shelf in ipairs({ 'quick', 'lasting', 'kept' }) do redis.call('ZREM', desk_key(desk, 'shelf', shelf), id) end
end

-- Puts a job on its shelf, if it has ended.
local function shelve(id)
  local desk = desk_of(job_key(id))
  local kind, is_cached, is_kept, ended_at = unpack(redis.call('HMGET', job_key(id), 'kind', 'cached', 'kept', 'finished_at'))
  if not ended_at then return end
  if is_kept then
    take_off_shelves(desk, id)
    for _, text in ipairs(redis.call('HMGET', job_key(id), unpack(BLOB_FIELDS))) do move_blob(text, 'kept') end
  else
    redis.call('ZADD', desk_key(desk, 'ended'), ended_at, id)
  end
  redis.call('ZADD', desk_key(desk, 'shelf', is_kept and 'kept' or shelf_of(kind, is_cached)), ended_at, id)
end

-- Keeps a job for SALTUS_RUN_RETENTION_DAYS, as a scheduled run is, however many other jobs there are.
local function keep_job(id)
  if redis.call('EXISTS', job_key(id)) == 1 and redis.call('HSETNX', job_key(id), 'kept', 1) == 1 then shelve(id) end
end

local function end_job(id, status, ...)
  update_job(id, 'status', status, 'finished_at', now_text, ...)
  local desk = desk_of(job_key(id))
  local priority, run, bytes = unpack(redis.call('HMGET', job_key(id), 'priority', 'run', 'request_bytes'))
  if redis.call('SREM', desk_key(desk, 'unfinished', priority), id) == 1 then add_bytes(desk, priority, -bytes) end
  shelve(id)
  increment(status)
  -- A job with no run ends as it is made, so nobody waits for it.
  if run then table.insert(announcements, announcement(id, status)) end
end

-- A user of Redis may have no channels. The API then finds each end by asking.
local function announce_ends()
  for _, message in ipairs(announcements) do redis.pcall('PUBLISH', key_of('ended'), message) end
end

-- Deletes a job that has ended.
local function forget_job(desk, id)
  for _, text in ipairs(redis.call('HMGET', job_key(id), unpack(BLOB_FIELDS))) do release_blob(text) end
  redis.call('UNLINK', job_key(id))
  redis.call('ZREM', desk_key(desk, 'jobs'), id)
  take_off_shelves(desk, id)
end
