-- Leases the task whose turn it is, or returns nil if none waits. Returns { the task, the attempt's number, the run's
-- seconds so far, the run as `describe_run` gives it }. The last comes only with a first task, which is sure to need it.
local worker, lease_seconds, kind = unpack(ARGV)
local turns = key_of('turns', kind)

local function put_the_least_served_first(desks)
  local running, place = {}, {}
  for at, desk in ipairs(desks) do running[desk], place[desk] = 0, at end
  for _, task in ipairs(redis.call('ZRANGE', key_of('leases'), 0, -1)) do
    local desk = desk_of(run_key((run_and_chunk(task))))
    if running[desk] then running[desk] = running[desk] + 1 end
  end
  table.sort(desks, function(a, b) return running[a] < running[b] or (running[a] == running[b] and place[a] < place[b]) end)
end

local function take_first(desks, lanes, command)
  for _, desk in ipairs(desks) do
    for _, lane in ipairs(lanes) do
      local task = redis.call(command, desk_key(desk, 'waiting', lane))[1]
      if task then
        redis.call('ZADD', turns, 'GT', now_text, desk)
        return task
      end
    end
  end
end

-- A worker serves the desk with the fewest tasks running, then the one whose turn it is; and its most urgent task.
-- The desk worker takes what is known to be quick, and else the newest request, which so passes any slow ones before it.
local function next_task(desks)
  if kind == 'desk' then
    return take_first(desks, { 'quick' }, 'ZPOPMIN') or take_first(desks, { 'interactive' }, 'ZPOPMAX')
  end
  if #desks > 1 then put_the_least_served_first(desks) end
  return take_first(desks, LANES, 'ZPOPMIN')
end

have_tasks_changed = true -- the caller has used a message up
if redis.call('EXISTS', key_of('leaving', worker)) == 1 then return false end
local task = next_task(redis.call('ZRANGE', turns, 0, -1))
if not task then return false end
local run, chunk = run_and_chunk(task)
if redis.call('EXISTS', run_key(run)) == 0 then return false end

-- After an upgrade a run starts again, because two engines' chunks do not add up. Its request key names the old engine,
-- so its own id takes that place.
if redis.call('HGET', run_key(run), 'engine') ~= ENGINE then
  discard_work(run)
  redis.call('HSET', run_key(run), 'engine', ENGINE, 'head', 'start', 'key', run)
  open_chunk(run, 'start')
  return false
end

redis.call('ZADD', key_of('leases'), now + lease_seconds, task)
redis.call('HSET', key_of('lease-holders'), task, worker)
redis.call('HSET', key_of('lease-starts'), task, now_text)
if chunk == 'start' then update_jobs_of_run(run, 'status', 'running') end
local attempt = redis.call('HINCRBY', run_key(run, 'chunks'), chunk, 1)
return { task, attempt, redis.call('HGET', run_key(run), 'seconds') or '0', chunk == 'start' and describe_run(run) }
