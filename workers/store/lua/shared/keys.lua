-- The keys in Redis. The files of this folder are put in front of every script, after these constants: PREFIX, the first
-- part of every key; FORMAT, the version of the stored records; ENGINE, the version of the library in the calling
-- process; and DEFAULT_DESK.
--
-- A job is one caller's request. A run is a computation, shared by all of a desk's jobs that asked for the same thing.
-- A task, "<run>/<chunk>", is one chunk of a run. A chunk is open from when its task first waits until its outcome
-- is absorbed into the run's state. Outcomes are absorbed in order, and the head is the chunk whose turn is next.
--
-- A shelf is a class of ended jobs that are forgotten by one rule. A lane is a queue of one desk's tasks of one urgency.
--
-- A key with * is one desk's. It starts with saltus:desk:<desk>: in place of saltus:, except for the default desk.
--
--   saltus:job:<id>           hash    its summary, desk, error, run, revision and trail, and the ids of its BLOB_FIELDS
-- * saltus:job-count          string  how many jobs have ever arrived
-- * saltus:jobs               zset    job ids, by order of arrival
-- * saltus:unfinished:<priority> set  ids of the jobs that have not ended
-- * saltus:ended              zset    job ids, by the time they ended, but for those that are kept
-- * saltus:shelf:<shelf>      zset    the same, for one shelf (see `shelf_of`). Jobs of format 1 are on none
--   saltus:ended              channel announces each job's end, but for a cache hit's
--
--   saltus:text:<id>          hash    a blob, which is a request or a result: its slices 0, 1, ..., slices (their number), size,
--                                     stored_bytes, holders, desk and shelf; and a result's outcome and cached_as
--   saltus:staged:<token>     hash    the later slices of a blob that is on its way in
-- * saltus:text-bytes         hash    shelf -> the stored bytes of its blobs. Results of format 1 are under `upgraded`,
--                                     records under `records`, and waiting requests under their priority too
--
--   saltus:run:<id>           hash    format, desk, kind, request_text, key, priority, engine, state, seconds, saved_at,
--                                     head, quick, slow, paths, marked, trail, marking, warnings
--   saltus:run:<id>:jobs      hash    job id -> its priority
--   saltus:run:<id>:chunks    hash    open chunk -> attempts so far
--   saltus:run:<id>:losses    hash    open chunk -> how many of those ended with their worker's death
--   saltus:run:<id>:outcomes  hash    chunk -> its outcome, until it is absorbed
--   saltus:run:<id>:ledger    list    what the result needs of each absorbed chunk
--   saltus:runs               set     run ids
--   saltus:in-flight          hash    request key -> id of the run that is computing it
--
-- * saltus:waiting:<lane>     zset    tasks that no worker has claimed, by order of arrival
--   saltus:task-count         string  how many tasks have ever waited
--   saltus:turns:<kind>       zset    desks, by when their turn comes with a worker of this kind
--   saltus:queue:<name>       list    Celery's messages, each of which has a worker claim a task
--   saltus:queue:probe:<worker> list  the same, for one worker's probes. It expires
--   saltus:messages           hash    queue -> the message that is copied to it
--   saltus:leases             zset    claimed tasks, by the time their lease ends
--   saltus:lease-holders      hash    claimed task -> its worker
--   saltus:lease-starts       hash    claimed task -> when
--   saltus:leaving:<worker>   string  set while a worker stops, so that it claims nothing more
--   saltus:workers            zset    "<processes>@<worker>", by the time its heartbeat expires
--   saltus:reaped-at          string  when reap.lua last ran
--
--   saltus:cache:<key>        string  where a result is, or a CDF table
--   saltus:cache-use          zset    cache keys, by the time they were last used
--   saltus:cache-sizes        hash    cache key -> its bytes
--   saltus:cache-bytes        string  the sum of those sizes
--
--   saltus:counts             hash    counters for /metrics
--   saltus:paths:<window>     string  paths drawn in one window of time
--   saltus:session-secret     string  signs the cookies
--
-- * saltus:stored:<collection>:<name>  hash  a record: format, version, updated_at, a schedule's timing; and for each
--                                            version n, about:<n>, body:<n>, and undo:<n>, the past that it changed
-- * saltus:past:<collection>:<name>    zset  an underlying's closes and dividends, as an entry for each day, by that day
-- * saltus:days:<collection>:<name>    zset  the numbers of the versions that hold each day's last marks, by that day
-- * saltus:index:<collection>          zset  names, by the time they were stored
--   saltus:superseded                  zset  versions that are no longer current, by the time since when
--   saltus:due                         zset  schedules' ids (see `Desk.schedule_id`), by their next fire time
--   saltus:fired:<id>                  list  a schedule's runs, newest first
--   saltus:calibrations:<id>           hash  job id -> the note on a calibration of a schedule that is due
--   saltus:format                      string  the format that everything has been upgraded to

local PATH_WINDOW_SECONDS = 10 -- /metrics shows the rate of paths over the last whole window
local PATH_COUNT_LIFE_SECONDS = 3 * PATH_WINDOW_SECONDS -- a window's count is read during the window after it

-- Every process uses Redis's clock, in seconds. Lua's own conversion to text would drop the microseconds.
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local now_text = string.format('%.6f', now)

local function key_of(...)
  return table.concat({ PREFIX, ... }, ':')
end

local function desk_key(desk, ...)
  if desk == DEFAULT_DESK then return key_of(...) end
  return key_of('desk', desk, ...)
end

-- Returns the desk of the job, the run or the blob at this key.
local function desk_of(key)
  return redis.call('HGET', key, 'desk') or DEFAULT_DESK
end

-- Returns every desk that may have jobs.
local function all_desks()
  local desks = redis.call('ZRANGE', key_of('turns', 'worker'), 0, -1)
  if not redis.call('ZSCORE', key_of('turns', 'worker'), DEFAULT_DESK) then table.insert(desks, DEFAULT_DESK) end
  return desks
end

local function job_key(id)
  return key_of('job', id)
end

local function run_key(...)
  return key_of('run', ...)
end

local function path_count_key(windows_ago)
  return key_of('paths', math.floor(now / PATH_WINDOW_SECONDS) - windows_ago)
end

local function task_name(run, chunk)
  return run .. '/' .. chunk
end

local function run_and_chunk(task)
  return string.match(task, '^(.-)/(.*)$')
end

local function bytes_of(desk, kind)
  return tonumber(redis.call('HGET', desk_key(desk, 'text-bytes'), kind) or 0)
end

local function add_bytes(desk, kind, bytes)
  redis.call('HINCRBY', desk_key(desk, 'text-bytes'), kind, string.format('%d', bytes))
end

-- Returns the bytes that nothing but time or their desk removes: its records, and the runs that are kept.
local function stored_bytes(desk)
  return bytes_of(desk, 'records') + bytes_of(desk, 'kept')
end

local function increment(counter, amount)
  redis.call('HINCRBY', key_of('counts'), counter, amount or 1)
end
