-- Shows the progress of a chunk that is still running, if the attempt holds its lease.
local run, chunk, attempt, progress = unpack(ARGV)
if holds_lease(run, chunk, attempt) then publish_progress(run, progress) end
