-- Returns the secret that signs cookies. If there is none, it becomes the one that is offered.
redis.call('SETNX', key_of('session-secret'), ARGV[1])
return redis.call('GET', key_of('session-secret'))
