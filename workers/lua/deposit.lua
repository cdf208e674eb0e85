-- Stores a chunk's outcome. The holder of the head keeps its lease, and is given what it needs to steer the run.
local run, chunk, attempt, outcome = unpack(ARGV)
if not holds(run, chunk, attempt) then return false end
redis.call('HSET', run_key(run, 'outcomes'), chunk, outcome)
local head, state, saved_at = unpack(redis.call('HMGET', run_key(run), 'head', 'state', 'saved_at'))
if head ~= chunk then
  redis.call('ZREM', 'saltus:leases', task_of(run, chunk))
  return false
end
return { state, string.format('%.6f', now - saved_at), redis.call('HGETALL', run_key(run, 'outcomes')) }
