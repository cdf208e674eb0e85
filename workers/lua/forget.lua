-- Forgets the jobs that are too old, too many or too large, the oldest first.
--
-- Jobs are on two shelves (see `shelf_of`). While the quick one takes more than its share of a limit, it alone gives
-- up jobs, so that a day of prices cannot push out a night's risk run.
local retention_seconds, max_jobs, max_bytes = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])

local QUICK_SHARE = 0.1
local FRESH_SECONDS = 2 -- a job that ended so lately may have a caller who is about to read it
local MAX_FORGOTTEN_JOBS = 2000 -- Redis serves nobody else while a script runs

-- Returns the id of an index's oldest job and when it ended; or nil if that is the last one, or is fresh.
local function oldest(index)
  local id, ended_at, second = unpack(redis.call('ZRANGE', index, 0, 1, 'WITHSCORES'))
  if second and now - ended_at > FRESH_SECONDS then return id, tonumber(ended_at) end
  return nil
end

local function too_old()
  return redis.call('ZRANGEBYSCORE', key_of('ended'), 0, now - retention_seconds, 'LIMIT', 0, 1)[1]
end

local function one_too_many()
  if redis.call('ZCARD', key_of('ended')) <= max_jobs then return nil end
  if redis.call('ZCARD', key_of('shelf', 'quick')) > math.max(QUICK_SHARE * max_jobs, 1) then
    return oldest(key_of('shelf', 'quick'))
  end
  return oldest(key_of('ended'))
end

-- The shelves' bytes include the requests of unfinished jobs. The results of format 1 are on neither shelf, so they
-- count for nothing here, and stay as long as they would have.
local function too_large()
  if shelf_bytes('quick') + shelf_bytes('lasting') <= max_bytes then return nil end
  local quick, quick_ended_at = oldest(key_of('shelf', 'quick'))
  if shelf_bytes('quick') > QUICK_SHARE * max_bytes and quick then return quick end
  if shelf_bytes('lasting') <= (1 - QUICK_SHARE) * max_bytes then return nil end
  local lasting, lasting_ended_at = oldest(key_of('shelf', 'lasting'))
  if quick and lasting and quick_ended_at < lasting_ended_at then return quick end
  return lasting
end

for _ = 1, MAX_FORGOTTEN_JOBS do
  local id = too_old() or one_too_many() or too_large()
  if not id then break end
  forget_job(id)
end
