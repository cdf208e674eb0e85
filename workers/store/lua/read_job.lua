-- Returns one of a desk's jobs, as `describe_job` does.
local desk, id = unpack(ARGV)
return desk_of(job_key(id)) == desk and describe_job(id)
