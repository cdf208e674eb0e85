-- Leases a waiting task, or returns nil if it is not waiting. Returns { the attempt's number, the run's seconds so far,
-- the run as `describe_run` gives it }. The last comes only with a first task, which is sure to need it.
local run, chunk, worker, lease_seconds = unpack(ARGV)
if redis.call('EXISTS', key_of('leaving', worker)) == 1 then return false end -- the reaper sends the task again
if redis.call('ZREM', key_of('waiting'), task_name(run, chunk)) == 0 then return false end

-- After an upgrade a run starts again, because two engines' chunks do not add up. Its request key names the old engine,
-- so its own id takes that place.
if redis.call('HGET', run_key(run), 'engine') ~= ENGINE then
  discard_work(run)
  redis.call('HSET', run_key(run), 'engine', ENGINE, 'head', 'start', 'key', run)
  open_chunk(run, 'start')
  return false
end

redis.call('ZADD', key_of('leases'), now + lease_seconds, task_name(run, chunk))
redis.call('HSET', key_of('lease-holders'), task_name(run, chunk), worker)
if chunk == 'start' then update_jobs_of_run(run, 'status', 'running') end
local attempt = redis.call('HINCRBY', run_key(run, 'chunks'), chunk, 1)
return { attempt, redis.call('HGET', run_key(run), 'seconds') or '0', chunk == 'start' and describe_run(run) }
