-- Fails every job of a run, if the attempt still holds its lease. The failure is JSON.
local run, chunk, attempt, failure = unpack(ARGV)
if holds_lease(run, chunk, attempt) then end_run(run, 'failed', 'error', failure) end
