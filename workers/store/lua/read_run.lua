-- Returns a run, as `describe_run` does.
return describe_run(ARGV[1])
