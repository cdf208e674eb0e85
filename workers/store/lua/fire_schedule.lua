-- Moves a schedule on to its next fire time and records its run; or returns nil if another scheduler has done so.
-- submit.lua is appended to this script, so that the job is made in the same atomic step. Its arguments come first.
local OWN_ARGUMENTS = 4
local REQUEST_ARGUMENT = 4 -- the place of `request` among those of submit.lua
local KEPT_RUNS = 1000 -- as many as GET /v1/schedules/<name>/runs can list

local name, due, next_due, scheduled_run = unpack(ARGV, #ARGV - OWN_ARGUMENTS + 1)
if not is_still_due(name, due) then
  if #ARGV > OWN_ARGUMENTS then discard_staged(ARGV[REQUEST_ARGUMENT]) end
  return false
end
redis.call('ZADD', key_of('due'), next_due, name)
redis.call('DEL', key_of('calibrations', name))
redis.call('LPUSH', key_of('fired', name), scheduled_run)
redis.call('LTRIM', key_of('fired', name), 0, KEPT_RUNS - 1)
if #ARGV == OWN_ARGUMENTS then return false end -- the request was refused, so there is no job to submit
