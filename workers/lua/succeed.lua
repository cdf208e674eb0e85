local run, chunk, attempt, progress, result, cache_limit = unpack(ARGV)
if not holds(run, chunk, attempt) then return end
cache_put(redis.call('HGET', run_key(run), 'key'), progress .. '\n' .. result, tonumber(cache_limit))
advance(run, progress)
end_run(run, 'succeeded', 'result', result)
