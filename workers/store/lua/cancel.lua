-- Cancels a desk's job, unless it has ended, and forgets it if asked to. A run stops with its last job.
-- Returns the job as `describe_job` does. One that is forgotten comes without its result.
local desk, id, forget = unpack(ARGV)
if desk_of(job_key(id)) ~= desk then return false end

local status, run = unpack(redis.call('HMGET', job_key(id), 'status', 'run'))
if status == 'queued' or status == 'running' then
  end_job(id, 'cancelled')
  redis.call('HDEL', run_key(run, 'jobs'), id)
  local priorities = table.concat(redis.call('HVALS', run_key(run, 'jobs')), ' ') -- of the jobs that are left
  if priorities ~= '' then
    set_priority(run, string.match(priorities, 'interactive') or 'batch')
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
