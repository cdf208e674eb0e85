-- Gives every job of a run its result, if the attempt still holds its lease. With a cache of 0 bytes, it is not cached.
local run, chunk, attempt, progress, result, max_cache_bytes = unpack(ARGV)
if not holds_lease(run, chunk, attempt) then return end
local request_key = redis.call('HGET', run_key(run), 'key')
cache_put(request_key, progress .. '\n' .. result, tonumber(max_cache_bytes))
publish_progress(run, progress)
end_run(run, 'succeeded', 'result', result)
