-- Returns whether the attempt still holds its task.
local run, chunk, attempt, seconds = unpack(ARGV)
if not holds(run, chunk, attempt) then return false end
redis.call('ZADD', 'saltus:leases', now + seconds, task_of(run, chunk))
return true
