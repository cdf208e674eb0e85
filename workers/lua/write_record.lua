-- Writes a record, and returns what `write_record` does.
return write_record(cjson.decode(ARGV[1]), ARGV[2])
