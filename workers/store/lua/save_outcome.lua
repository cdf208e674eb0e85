-- Stores a chunk's outcome. If the chunk is the run's head, its worker keeps the lease and must now advance the run:
-- it is given the saved state, the seconds since that was saved, and every outcome so far. Any other worker gets nil.
local run, chunk, attempt, outcome = unpack(ARGV)
if not holds_lease(run, chunk, attempt) then return false end
redis.call('HSET', run_key(run, 'outcomes'), chunk, outcome)

local head, state, saved_at = unpack(redis.call('HMGET', run_key(run), 'head', 'state', 'saved_at'))
if head ~= chunk then
  end_lease(run, chunk)
  return false
end
return { state, string.format('%.6f', now - saved_at), redis.call('HGETALL', run_key(run, 'outcomes')) }
