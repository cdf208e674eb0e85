-- Sends a probe to one worker's own queue, which expires: nobody else would read it if that worker were killed.
local queue, seconds = unpack(ARGV)
redis.call('LPUSH', key_of('queue', queue), celery_message(PROBE_TASK, queue))
redis.call('EXPIRE', key_of('queue', queue), seconds)
