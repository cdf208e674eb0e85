-- Returns a blob, as `describe_blob` does.
return describe_blob(ARGV[1])
