-- Stores one of a text's later slices, until `keep_blob` takes them all.
local STAGED_SECONDS = 600 -- if its writer dies, it goes after this long

local staging_key, place, slice = unpack(ARGV)
redis.call('HSET', staging_key, place, slice)
redis.call('EXPIRE', staging_key, STAGED_SECONDS)
