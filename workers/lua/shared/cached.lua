-- The cache. Any entry may vanish at any moment.
local MAX_CACHE_SHARE = 0.25 -- a larger entry would evict too much of the cache

local function cache_get(key)
  local value = redis.call('GET', 'saltus:cache:' .. key)
  if value then redis.call('ZADD', 'saltus:cache-use', now_text, key) end
  return value
end

local function cache_drop(key)
  redis.call('DECRBY', 'saltus:cache-bytes', redis.call('HGET', 'saltus:cache-sizes', key) or 0)
  redis.call('HDEL', 'saltus:cache-sizes', key)
  redis.call('ZREM', 'saltus:cache-use', key)
  redis.call('DEL', 'saltus:cache:' .. key)
end

-- Stores a value, and then evicts the least recently used entries until the cache fits in max_bytes.
local function cache_put(key, value, max_bytes)
  if #value > MAX_CACHE_SHARE * max_bytes then return end
  cache_drop(key)
  redis.call('SET', 'saltus:cache:' .. key, value)
  redis.call('HSET', 'saltus:cache-sizes', key, #value)
  redis.call('ZADD', 'saltus:cache-use', now_text, key)
  redis.call('INCRBY', 'saltus:cache-bytes', #value)
  while tonumber(redis.call('GET', 'saltus:cache-bytes')) > max_bytes do
    local oldest = redis.call('ZRANGE', 'saltus:cache-use', 0, 0)[1]
    if oldest then
      cache_drop(oldest)
    else
      redis.call('SET', 'saltus:cache-bytes', 0) -- the cache is empty, so the sum was wrong
    end
  end
end
