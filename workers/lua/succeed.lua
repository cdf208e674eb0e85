-- Gives every job of a run its result, if the attempt still holds its lease. With a cache of 0 bytes, it is not cached.
-- A calibration may bring marks, which are stored in the same step.
local run, chunk, attempt, progress, max_cache_bytes, outcome = unpack(ARGV)
if not holds_lease(run, chunk, attempt) then return end
local kind, request_key = unpack(redis.call('HMGET', run_key(run), 'kind', 'key'))
local result = keep_text(ARGV[7], ARGV[8], shelf_of(kind))
local overview = keep_text(ARGV[9], ARGV[10], shelf_of(kind))
redis.call('HSET', text_key(result), 'outcome', outcome)
if ARGV[11] ~= '' then store_record('underlyings', unpack(ARGV, 11)) end
for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do give_result(id, result, overview) end

-- The cache only points to the result, so the entry goes when the result does.
cache_put(request_key, table.concat({ progress, result, overview }, '\n'), tonumber(max_cache_bytes))
redis.call('HSET', text_key(result), 'cached_as', request_key)
publish_progress(run, progress)
end_run(run, 'succeeded')
