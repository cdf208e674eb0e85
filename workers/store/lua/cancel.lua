-- Cancels a desk's job, unless it has ended, and forgets it if asked to. A run stops with its last job.
-- Returns the job as `describe_job` does. One that is forgotten comes without its result.
local desk, id, forget = unpack(ARGV)
if desk_of(job_key(id)) ~= desk then return false end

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
    set_priority(run, priority)
  else
    end_run(run, 'cancelled')
  end
end
local job = describe_job(id)
if job and forget == '1' then
  forget_job(desk, id)
  job[2] = {}
end
return job
