-- Cancels a job, unless it has ended. A run stops with its last job. Returns the job's hash, empty if there is none.
local id = ARGV[1]

-- Returns the most urgent priority among a run's jobs, or nil if it has none left.
local function highest_priority(run)
  local priorities = redis.call('HVALS', run_key(run, 'jobs'))
  for _, priority in ipairs(priorities) do
    if priority == 'interactive' then return priority end
  end
  return priorities[1]
end

local status, run = unpack(redis.call('HMGET', job_key(id), 'status', 'run'))
if status == 'queued' or status == 'running' then
  end_job(id, 'cancelled')
  redis.call('HDEL', run_key(run, 'jobs'), id)
  local priority = highest_priority(run)
  if priority then
    redis.call('HSET', run_key(run), 'priority', priority)
  else
    end_run(run, 'cancelled')
  end
end
return redis.call('HGETALL', job_key(id))
