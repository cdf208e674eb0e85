-- Drops the open chunks of a run that is past its time limit, and has it end with what it has absorbed. If it has
-- saved nothing, it fails. It does nothing if the attempt no longer holds its lease.
local run, chunk, attempt, failure = unpack(ARGV)
if not holds_lease(run, chunk, attempt) then return end
if redis.call('HEXISTS', run_key(run), 'state') == 1 then
  close_all_chunks(run)
  redis.call('HSET', run_key(run), 'head', 'finish')
  open_chunk(run, 'finish')
else
  end_run(run, 'failed', 'error', failure)
end
