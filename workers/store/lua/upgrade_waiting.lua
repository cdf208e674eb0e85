-- Formats 1 and 2 had one set of waiting tasks, and a message for each. It puts those tasks in their lanes.
for _, task in ipairs(redis.call('ZRANGE', key_of('waiting'), 0, -1)) do enqueue(run_and_chunk(task)) end
redis.call('UNLINK', key_of('waiting'))
for _, queue in ipairs({ 'interactive', 'continued', 'batch' }) do redis.call('UNLINK', key_of('queue', queue)) end
