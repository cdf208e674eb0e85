-- Returns an entry of the cache; or, given a value, writes one.
local key, value, max_bytes = unpack(ARGV)
if not value then return cache_get(key) end
cache_put(key, value, tonumber(max_bytes))
