-- Leases a waiting task. Returns the attempt's number, or nothing if the task is not waiting.
local run, chunk, seconds = unpack(ARGV)
if redis.call('ZREM', 'saltus:waiting', task_of(run, chunk)) == 0 then return false end

-- After an upgrade a run starts again, because two engines' chunks do not add up. The reaper sends its first task.
if redis.call('HGET', run_key(run), 'engine') ~= ENGINE then
  forget_work(run)
  redis.call('HSET', run_key(run), 'engine', ENGINE, 'head', 'start', 'key', run)
  open_chunk({}, run, 'start')
  return false
end

redis.call('ZADD', 'saltus:leases', now + seconds, task_of(run, chunk))
if chunk == 'start' then update_jobs(run, 'status', 'running') end
return redis.call('HINCRBY', run_key(run, 'chunks'), chunk, 1)
