-- Notes how one of a due schedule's calibrations ended, and returns the note that stands. An empty note says only that
-- it has been submitted. Any other is final, so that rival schedulers agree.
local name, due, job_id, note = unpack(ARGV)
local key = key_of('calibrations', name)

local earlier = redis.call('HGET', key, job_id)
if earlier and earlier ~= '' then return earlier end
-- Once the schedule has fired or been deleted, nothing would remove the note.
if is_still_due(name, due) then redis.call('HSET', key, job_id, note) end
return note
