-- Forgets each desk's jobs that are too old, too many or too large, the oldest first.
--
-- Jobs are on two shelves (see `shelf_of`). While the quick one takes more than its share of a limit, it alone gives
-- up jobs, so that a day of prices cannot push out a night's risk run. Those that are kept go only by their age.
local retention_seconds, max_jobs, max_bytes = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local kept_seconds = tonumber(ARGV[4])

local QUICK_SHARE = 0.1
local FRESH_SECONDS = 2 -- a job that ended so lately may have a caller who is about to read it
local MAX_FORGOTTEN_JOBS = 2000 -- Redis serves nobody else while a script runs

-- Returns the id of an index's oldest job and when it ended; or nil if that is the last one, or is fresh.
local function oldest(index)
  local id, ended_at, second = unpack(redis.call('ZRANGE', index, 0, 1, 'WITHSCORES'))
  if second and now - ended_at > FRESH_SECONDS then return id, tonumber(ended_at) end
  return nil
end

local function too_old(desk)
  return redis.call('ZRANGEBYSCORE', desk_key(desk, 'ended'), 0, now - retention_seconds, 'LIMIT', 0, 1)[1]
    or redis.call('ZRANGEBYSCORE', desk_key(desk, 'shelf', 'kept'), 0, now - kept_seconds, 'LIMIT', 0, 1)[1]
end

local function one_too_many(desk)
  if redis.call('ZCARD', desk_key(desk, 'ended')) <= max_jobs then return nil end
  if redis.call('ZCARD', desk_key(desk, 'shelf', 'quick')) > math.max(QUICK_SHARE * max_jobs, 1) then
    return oldest(desk_key(desk, 'shelf', 'quick'))
  end
  return oldest(desk_key(desk, 'ended'))
end

-- The shelves' bytes include the requests of unfinished jobs. The results of format 1 are on neither shelf, so they
-- count for nothing here, and stay as long as they would have.
local function too_large(desk)
  if bytes_of(desk, 'quick') + bytes_of(desk, 'lasting') <= max_bytes then return nil end
  local quick, quick_ended_at = oldest(desk_key(desk, 'shelf', 'quick'))
  if bytes_of(desk, 'quick') > QUICK_SHARE * max_bytes and quick then return quick end
  if bytes_of(desk, 'lasting') <= (1 - QUICK_SHARE) * max_bytes then return nil end
  local lasting, lasting_ended_at = oldest(desk_key(desk, 'shelf', 'lasting'))
  if quick and lasting and quick_ended_at < lasting_ended_at then return quick end
  return lasting
end

for _, desk in ipairs(all_desks()) do
  for _ = 1, MAX_FORGOTTEN_JOBS do
    local id = too_old(desk) or one_too_many(desk) or too_large(desk)
    if not id then break end
    forget_job(desk, id)
  end
end
