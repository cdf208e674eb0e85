-- Returns a text, as `describe_text` does.
return describe_text(ARGV[1])
