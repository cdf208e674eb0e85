-- Returns the counters and the gauges for /metrics, as names and values in turn.
local counts = redis.call('HGETALL', key_of('counts'))

local function add_gauge(name, value)
  table.insert(counts, name)
  table.insert(counts, tostring(value or 0))
end

local unfinished, result_bytes, all_stored_bytes = 0, 0, 0
for _, desk in ipairs(all_desks()) do
  local ended = redis.call('ZCARD', desk_key(desk, 'ended')) + redis.call('ZCARD', desk_key(desk, 'shelf', 'kept'))
  unfinished = unfinished + redis.call('ZCARD', desk_key(desk, 'jobs')) - ended
  result_bytes = result_bytes + bytes_of(desk, 'quick') + bytes_of(desk, 'lasting')
  all_stored_bytes = all_stored_bytes + stored_bytes(desk)
end

add_gauge('queue_depth', unfinished)
add_gauge('cache_bytes', redis.call('GET', key_of('cache-bytes')))
add_gauge('result_bytes', result_bytes)
add_gauge('stored_bytes', all_stored_bytes)
add_gauge('paths_per_second', (redis.call('GET', path_count_key(1)) or 0) / PATH_WINDOW_SECONDS)
add_gauge('interactive', count_waiting(LANES_OF_QUEUE.first))
for _, lane in ipairs(LANES_OF_QUEUE.rest) do add_gauge(lane, count_waiting({ lane })) end
return counts
