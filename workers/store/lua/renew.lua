-- Extends a lease. Returns 1, or nil if the attempt no longer holds it.
local run, chunk, attempt, lease_seconds = unpack(ARGV)
if not holds_lease(run, chunk, attempt) then return false end
redis.call('ZADD', key_of('leases'), now + lease_seconds, task_name(run, chunk))
return true
