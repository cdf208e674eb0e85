-- The cache. Any entry may vanish at any moment.
local MAX_CACHE_SHARE = 0.25 -- a larger entry would evict too much of the cache

local function cache_get(key)
  local value = redis.call('GET', key_of('cache', key))
  if value then redis.call('ZADD', key_of('cache-use'), now_text, key) end
  return value
end

local function cache_drop(key)
  redis.call('DECRBY', key_of('cache-bytes'), redis.call('HGET', key_of('cache-sizes'), key) or 0)
  redis.call('HDEL', key_of('cache-sizes'), key)
  redis.call('ZREM', key_of('cache-use'), key)
  redis.call('DEL', key_of('cache', key))
end

-- Stores a value, and then evicts the least recently used entries until the cache fits in max_bytes.
local function cache_put(key, value, max_bytes)
  if #value > MAX_CACHE_SHARE * max_bytes then return end
  cache_drop(key)
  redis.call('SET', key_of('cache', key), value)
  redis.call('HSET', key_of('cache-sizes'), key, #value)
  redis.call('ZADD', key_of('cache-use'), now_text, key)
  redis.call('INCRBY', key_of('cache-bytes'), #value)
  while tonumber(redis.call('GET', key_of('cache-bytes'))) > max_bytes do
    local oldest = redis.call('ZRANGE', key_of('cache-use'), 0, 0)[1]
    if oldest then
      cache_drop(oldest)
    else
      redis.call('SET', key_of('cache-bytes'), 0) -- the cache is empty, so the sum was wrong
    end
  end
end
