-- Gives up a first task that has proved slow, if another request is waiting. Returns 1 if it did, or nil.
local run, chunk, attempt = unpack(ARGV)
if count_waiting(LANES_OF_QUEUE.first) == 0 or not holds_lease(run, chunk, attempt) then return false end
redis.call('HSET', run_key(run), 'slow', 1)
take_back(run, chunk)
return 1
