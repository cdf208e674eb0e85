-- Saves a run's state, and makes the chunks that it needs next the open ones. Returns an empty list.
-- If the new head's outcome has arrived meanwhile, its worker has left and nobody else would advance the run. Then
-- nothing is saved, and the outcomes are returned for the caller to absorb.
local FIRST_CHUNK = 8 -- the arguments from here on are the chunks, in order

local run, chunk, attempt, state, seconds, progress, ledger_entries = unpack(ARGV, 1, FIRST_CHUNK - 1)
local new_head = ARGV[FIRST_CHUNK]
if not holds_lease(run, chunk, attempt) then return {} end
if redis.call('HEXISTS', run_key(run, 'outcomes'), new_head) == 1 then
  return redis.call('HGETALL', run_key(run, 'outcomes'))
end

local is_needed = {}
for i = FIRST_CHUNK, #ARGV do is_needed[ARGV[i]] = true end
for _, open in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do
  if not is_needed[open] then close_chunk(run, open) end
end
for i = FIRST_CHUNK, #ARGV do open_chunk(run, ARGV[i]) end

redis.call('HSET', run_key(run), 'state', state, 'seconds', seconds, 'head', new_head, 'saved_at', now_text)
if ledger_entries ~= '[]' then redis.call('RPUSH', run_key(run, 'ledger'), ledger_entries) end
publish_progress(run, progress)
return {}
