-- Leases a waiting task. Returns the attempt's number, or nothing if the task is not waiting.
local run, chunk, seconds = unpack(ARGV)
if redis.call('ZREM', 'saltus:waiting', task_of(run, chunk)) == 0 then return false end
redis.call('ZADD', 'saltus:leases', now + seconds, task_of(run, chunk))
if chunk == 'start' then update_jobs(run, 'status', 'running') end
return redis.call('HINCRBY', run_key(run, 'chunks'), chunk, 1)
