-- Saves the state, and makes the chunks that follow it the run's open ones. Returns the tasks to send.
-- If the new head has been deposited meanwhile, nobody else would steer: it returns the outcomes instead.
local run, chunk, attempt, state, progress = unpack(ARGV, 1, 5)
if not holds(run, chunk, attempt) then return { {}, {} } end
if redis.call('HEXISTS', run_key(run, 'outcomes'), ARGV[6]) == 1 then
  return { {}, redis.call('HGETALL', run_key(run, 'outcomes')) }
end
local sends, wanted = {}, {}
for i = 6, #ARGV do wanted[ARGV[i]] = true end
for _, each in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do
  if not wanted[each] then close_chunk(run, each) end
end
for i = 6, #ARGV do open_chunk(sends, run, ARGV[i]) end
redis.call('HSET', run_key(run), 'state', state, 'head', ARGV[6], 'saved_at', stamp)
update_jobs(run, 'progress', progress)
return { sends, {} }
