-- Returns the counters and the gauges for /metrics, as names and values in turn.
local counts = redis.call('HGETALL', key_of('counts'))

local function add_gauge(name, value)
  table.insert(counts, name)
  table.insert(counts, tostring(value or 0))
end

add_gauge('queue_depth', count_unfinished_jobs())
add_gauge('cache_bytes', redis.call('GET', key_of('cache-bytes')))
add_gauge('result_bytes', shelf_bytes('quick') + shelf_bytes('lasting'))
add_gauge('paths_per_second', (redis.call('GET', path_count_key(1)) or 0) / PATH_WINDOW_SECONDS)
for _, queue in ipairs(QUEUES) do add_gauge(queue, redis.call('LLEN', key_of('queue', queue))) end
return counts
