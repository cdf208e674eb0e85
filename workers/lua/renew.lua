local run, chunk, attempt, seconds = unpack(ARGV)
if holds(run, chunk, attempt) then redis.call('ZADD', 'saltus:leases', now + seconds, task_of(run, chunk)) end
