-- Returns { kind, request as `describe_text` gives it, request of format 1 }, or nil if the run has ended.
local kind, request_text, plain_request = unpack(redis.call('HMGET', run_key(ARGV[1]), 'kind', 'request_text', 'request'))
if not kind then return false end
return { kind, describe_text(request_text), plain_request or '' }
