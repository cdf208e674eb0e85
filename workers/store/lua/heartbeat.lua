-- Returns the number of computing processes whose worker's heartbeat has not expired.
-- Given arguments, it first records one worker's heartbeat.
local worker, processes, valid_seconds = unpack(ARGV)
if worker then redis.call('ZADD', key_of('workers'), now + valid_seconds, processes .. '@' .. worker) end
redis.call('ZREMRANGEBYSCORE', key_of('workers'), 0, now_text)

local total = 0
for _, member in ipairs(redis.call('ZRANGE', key_of('workers'), 0, -1)) do
  total = total + string.match(member, '^%d+')
end
return total
