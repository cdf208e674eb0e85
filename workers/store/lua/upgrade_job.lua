-- Brings a job of format 1 to this format: its result, if it has one, becomes a text.
local id, description, first_slice = unpack(ARGV)
if redis.call('EXISTS', job_key(id)) == 0 then return end
if redis.call('HEXISTS', job_key(id), 'result') == 1 then
  if description == '' then return end -- a worker of the last release has just ended it
  give_result(id, keep_blob(description, first_slice, DEFAULT_DESK, 'upgraded'), '')
  redis.call('HDEL', job_key(id), 'result')
end
redis.call('HSET', job_key(id), 'format', FORMAT)
