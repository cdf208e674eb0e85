-- Sends a probe to one worker's own queue, which expires: nobody else would read it if that worker were killed.
local queue, message, seconds = unpack(ARGV)
push_message(queue, message)
redis.call('EXPIRE', key_of('queue', queue), seconds)
