-- The tasks that wait for a worker. Each desk has four lanes, and the desks take turns, so that none can starve another.
--
-- Celery's messages name no task. Each has a worker claim whichever is next, so one that is lost costs only a moment.
local LANES = { 'quick', 'interactive', 'continued', 'batch' } -- from the most urgent
local LANES_OF_QUEUE = { first = { 'quick', 'interactive' }, rest = { 'continued', 'batch' } }
local MAX_MESSAGES = 64 -- in a queue. Every claim tops them up

local have_tasks_changed = false

-- An interactive run's first task is urgent, until it has proved slow. Its plan may have shown that it is quick.
local function lane_of(run, chunk)
  local priority, quick, slow = unpack(redis.call('HMGET', run_key(run), 'priority', 'quick', 'slow'))
  if priority == 'batch' then return 'batch' end
  if slow or chunk ~= 'start' then return 'continued' end
  return quick and 'quick' or 'interactive'
end

local function admit_desk(desk)
  for _, kind in ipairs({ 'worker', 'desk' }) do redis.call('ZADD', key_of('turns', kind), 'NX', 0, desk) end
end

local function enqueue(run, chunk)
  local desk = desk_of(run_key(run))
  admit_desk(desk)
  local place = redis.call('INCR', key_of('task-count'))
  redis.call('ZADD', desk_key(desk, 'waiting', lane_of(run, chunk)), place, task_name(run, chunk))
  have_tasks_changed = true
end

-- Takes a task out of its lane, and returns whether it was waiting.
local function dequeue(run, chunk)
  local desk = desk_of(run_key(run))
  for _, lane in ipairs(LANES) do
    if redis.call('ZREM', desk_key(desk, 'waiting', lane), task_name(run, chunk)) == 1 then
      have_tasks_changed = true
      return true
    end
  end
  return false
end

-- Moves a run's waiting tasks to the lane that its priority now gives them.
local function set_priority(run, priority)
  if redis.call('HGET', run_key(run), 'priority') == priority then return end
  redis.call('HSET', run_key(run), 'priority', priority)
  for _, chunk in ipairs(redis.call('HKEYS', run_key(run, 'chunks'))) do
    if dequeue(run, chunk) then enqueue(run, chunk) end
  end
end

local function count_waiting(lanes)
  local count = 0
  for _, desk in ipairs(all_desks()) do
    for _, lane in ipairs(lanes) do count = count + redis.call('ZCARD', desk_key(desk, 'waiting', lane)) end
  end
  return count
end

-- Puts a copy of a message from workers/worker/messages.py in a queue, with an id of its own.
local function push_message(queue, message)
  local id = tostring(redis.call('INCR', key_of('task-count')))
  redis.call('LPUSH', key_of('queue', queue), (string.gsub(message, 'MESSAGE_ID', id)))
end

-- Leaves a message in the queues for each task that waits. There is none to copy until a worker has run reap.lua.
local function wake_workers()
  if not have_tasks_changed then return end
  for queue, lanes in pairs(LANES_OF_QUEUE) do
    local key = key_of('queue', queue)
    local lacking = math.min(count_waiting(lanes), MAX_MESSAGES) - redis.call('LLEN', key)
    local message = lacking > 0 and redis.call('HGET', key_of('messages'), queue)
    for _ = 1, message and lacking or 0 do push_message(queue, message) end
    if lacking < 0 then redis.call('RPOP', key, -lacking) end
  end
end
