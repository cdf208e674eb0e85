-- Writes a record, and returns what `write_record` does; or 'desk_full', if it would pass the bytes that are given.
local write, body, max_bytes = cjson.decode(ARGV[1]), ARGV[2], tonumber(ARGV[3])
if max_bytes and stored_bytes(write.keys.desk) + #ARGV[1] + #body > max_bytes then return 'desk_full' end
return write_record(write, body)
