-- Moves a schedule on to its next fire time, unless another scheduler has. Then submit.lua follows, in the same step.
local name, due, following, entry = unpack(ARGV, #ARGV - 3)
if tonumber(redis.call('ZSCORE', 'saltus:due', name)) ~= tonumber(due) then return false end
redis.call('ZADD', 'saltus:due', following, name)
redis.call('LPUSH', 'saltus:fired:' .. name, entry)
redis.call('LTRIM', 'saltus:fired:' .. name, 0, 999)
if #ARGV == 4 then return false end -- the run was refused, and has no job
