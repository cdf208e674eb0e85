-- Takes back expired leases, replaces lost messages and frees memory.
local lease_seconds = tonumber(ARGV[1])
local max_losses = tonumber(ARGV[2])
local worker_lost_failure = ARGV[3]
local message_of_queue = cjson.decode(ARGV[4])

local OUTAGE_SECONDS = lease_seconds / 2 -- a longer gap between reapings means that several were missed
local NEARLY_FULL = 0.9 -- of maxmemory, at which Redis would refuse new jobs
local MAX_EVICTED_ENTRIES = 1000 -- Redis serves nobody else while a script runs

-- If nobody has reaped for a while, Redis was away and no lease could be renewed. Their holders are given time.
local function extend_leases_after_outage()
  local last_reaped_at = redis.call('SET', key_of('reaped-at'), now_text, 'GET') or 0
  if now - last_reaped_at <= OUTAGE_SECONDS then return end
  for _, task in ipairs(redis.call('ZRANGE', key_of('leases'), 0, -1)) do
    redis.call('ZADD', key_of('leases'), 'GT', now + OUTAGE_SECONDS, task)
  end
end

local function retry_expired_leases()
  for _, task in ipairs(redis.call('ZRANGEBYSCORE', key_of('leases'), 0, now_text)) do
    local run, chunk = run_and_chunk(task)
    -- The lease is gone already if an earlier task in this loop failed the same run.
    if redis.call('ZSCORE', key_of('leases'), task) then
      if redis.call('HINCRBY', run_key(run, 'losses'), chunk, 1) >= max_losses then
        end_run(run, 'failed', 'error', worker_lost_failure)
      else
        increment('retries')
        take_back(run, chunk)
      end
    end
  end
end

local function shrink_cache_if_nearly_full()
  local memory = tostring(redis.pcall('INFO', 'memory')) -- a hosted Redis may refuse INFO
  local used_bytes = tonumber(string.match(memory, 'used_memory:(%d+)') or 0)
  local max_bytes = tonumber(string.match(memory, '\nmaxmemory:(%d+)') or 0)
  if max_bytes > 0 and used_bytes > NEARLY_FULL * max_bytes then
    for _, key in ipairs(redis.call('ZRANGE', key_of('cache-use'), 0, MAX_EVICTED_ENTRIES - 1)) do cache_drop(key) end
  end
end

extend_leases_after_outage()
retry_expired_leases()
shrink_cache_if_nearly_full()
for queue, message in pairs(message_of_queue) do
  if redis.call('HGET', key_of('messages'), queue) ~= message then redis.call('HSET', key_of('messages'), queue, message) end
end
have_tasks_changed = true
