-- Returns a job, as `describe_job` does.
return describe_job(ARGV[1])
