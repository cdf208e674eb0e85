-- Gives every job of a run its result, if the attempt still holds its lease. With a cache of 0 bytes, it is not cached.
-- A calibration may bring marks, which are stored in the same step. If those that they replace have changed since
-- the worker read them, it writes nothing, and returns 'marks_changed'.
local run, chunk, attempt, progress, max_cache_bytes, outcome = unpack(ARGV)
local result_description, result_slice, overview_description, overview_slice = unpack(ARGV, 7)
local marks_description, marks = unpack(ARGV, 11)

local function refuse(reason)
  discard_staged(result_description)
  discard_staged(overview_description)
  return reason
end

if not holds_lease(run, chunk, attempt) then return refuse('lease_lost') end
if marks_description ~= '' and not write_record(cjson.decode(marks_description), marks) then
  return refuse('marks_changed')
end

local kind, request_key = unpack(redis.call('HMGET', run_key(run), 'kind', 'key'))
local desk = desk_of(run_key(run))
local result = keep_blob(result_description, result_slice, desk, shelf_of(kind))
local overview = keep_blob(overview_description, overview_slice, desk, shelf_of(kind))
keep_result(request_key, progress, outcome, result, overview, max_cache_bytes)
for _, id in ipairs(redis.call('HKEYS', run_key(run, 'jobs'))) do give_result(id, result, overview) end
publish_progress(run, progress)
end_run(run, 'succeeded')
