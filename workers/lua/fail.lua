local run, chunk, attempt, failure = unpack(ARGV)
if holds(run, chunk, attempt) then end_run(run, 'failed', 'error', failure) end
