-- Brings a job or a run to this format. It is given a blob for its request and one for its result, if they are to change.
local key, warnings, request, request_slice, result, result_slice = unpack(ARGV)
local format, kind, old_request = unpack(redis.call('HMGET', key, 'format', 'kind', 'request_text'))
if not format or tonumber(format) == FORMAT then return end -- it has been forgotten, or another migration was first

hold_blob(key, 'request_text', keep_blob(request, request_slice, DEFAULT_DESK, shelf_of(kind)))
if request ~= '' then release_blob(old_request) end
hold_blob(key, 'result_text', keep_blob(result, result_slice, DEFAULT_DESK, 'upgraded'))
if redis.call('HEXISTS', key, 'head') == 1 then redis.call('HSET', key, 'warnings', warnings) end -- it is a run
redis.call('HDEL', key, 'request', 'result')
redis.call('HSET', key, 'format', FORMAT)
