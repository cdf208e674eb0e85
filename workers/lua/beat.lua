-- Counts the workers' processes that have been heard from lately. With arguments, it first records one worker.
local name, processes, seconds = unpack(ARGV)
if name then redis.call('ZADD', 'saltus:workers', now + seconds, processes .. '@' .. name) end
redis.call('ZREMRANGEBYSCORE', 'saltus:workers', 0, stamp)
local count = 0
for _, worker in ipairs(redis.call('ZRANGE', 'saltus:workers', 0, -1)) do count = count + string.match(worker, '^%d+') end
return count
