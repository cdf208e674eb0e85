-- Cancels a job that has not ended. Its run stops with its last job. Returns the job.
local id = ARGV[1]
local status, run = unpack(redis.call('HMGET', job_key(id), 'status', 'run'))
if status == 'queued' or status == 'running' then
  end_job(id, 'cancelled')
  redis.call('HDEL', run_key(run, 'jobs'), id)
  local priority
  for _, each in ipairs(redis.call('HVALS', run_key(run, 'jobs'))) do
    if priority ~= 'interactive' then priority = each end
  end
  if priority then redis.call('HSET', run_key(run), 'priority', priority) else end_run(run, 'cancelled') end
end
return redis.call('HGETALL', job_key(id))
