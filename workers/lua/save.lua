-- Saves the state, and makes the chunks that follow it the run's open ones. Returns the tasks to send.
-- If the new head has been deposited meanwhile, nobody else would steer: it returns the outcomes instead.
local run, chunk, attempt, state, progress, entries = unpack(ARGV, 1, 6)
if not holds(run, chunk, attempt) then return { {}, {} } end
if redis.call('HEXISTS', run_key(run, 'outcomes'), ARGV[7]) == 1 then
  return { {}, redis.call('HGETALL', run_key(run, 'outcomes')) }
end
local sends, wanted = {}, {}
for i = 7, #ARGV do wanted[ARGV[i]] = true end
for _, each in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do
  if not wanted[each] then close_chunk(run, each) end
end
for i = 7, #ARGV do open_chunk(sends, run, ARGV[i]) end
redis.call('HSET', run_key(run), 'state', state, 'head', ARGV[7], 'saved_at', stamp)
if entries ~= '[]' then redis.call('RPUSH', run_key(run, 'ledger'), entries) end
advance(run, progress)
return { sends, {} }
