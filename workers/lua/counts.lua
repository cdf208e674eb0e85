-- The counters and the gauges, as names and values in turn.
local found = redis.call('HGETALL', 'saltus:counts')
local function add(name, value) table.insert(found, name); table.insert(found, tostring(value or 0)) end
add('queue_depth', unfinished_jobs())
add('cache_bytes', redis.call('GET', 'saltus:cache-bytes'))
add('paths_per_second', (redis.call('GET', paths_key(-1)) or 0) / 10)
for _, queue in ipairs({ 'interactive', 'continued', 'batch' }) do add(queue, redis.call('LLEN', 'saltus:queue:' .. queue)) end
return found
