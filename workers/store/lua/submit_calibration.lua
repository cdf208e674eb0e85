-- Notes that one of a due schedule's calibrations is submitted; or returns nil if another scheduler has got there first.
-- submit.lua is appended to this script, so that the job is made in the same atomic step. Its arguments come first.
local job_id, _, _, request_description = unpack(ARGV)
local name, due = unpack(ARGV, #ARGV - 1)

local is_first = is_still_due(name, due) and redis.call('HSETNX', key_of('calibrations', name), job_id, '') == 1
-- A schedule that was deleted and stored again has lost its notes, but not its jobs.
if not is_first or redis.call('EXISTS', job_key(job_id)) == 1 then
  discard_staged(request_description)
  return false
end
