-- Takes back all the tasks of a worker that is stopping, and lets it claim no more.
local LEAVING_SECONDS = 600 -- longer than any worker takes to stop

local worker = ARGV[1]
redis.call('SET', key_of('leaving', worker), 1, 'EX', LEAVING_SECONDS)
for _, task in ipairs(redis.call('ZRANGE', key_of('leases'), 0, -1)) do
  if redis.call('HGET', key_of('lease-holders'), task) == worker then take_back(run_and_chunk(task)) end
end
