-- The newest jobs before a cursor, and the next cursor (0 at the end). It looks at a bounded number of jobs.
local cursor, limit, kind, status = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local names = { 'format', 'id', 'kind', 'status', 'priority', 'cached', 'created_at', 'finished_at', 'progress' }
local page, most = {}, (kind == '' and status == '') and limit + 1 or 5000
local found = redis.call('ZREVRANGEBYSCORE', 'saltus:jobs', '(' .. cursor, 0, 'WITHSCORES', 'LIMIT', 0, most)
for i = 1, #found, 2 do
  local values = redis.call('HMGET', job_key(found[i]), unpack(names))
  if (kind == '' or values[3] == kind) and (status == '' or values[4] == status) then
    if #page == limit then return { page, found[i - 1] } end
    local job = {}
    for k, name in ipairs(names) do
      if values[k] then table.insert(job, name); table.insert(job, values[k]) end
    end
    table.insert(page, job)
  end
end
return { page, #found == 2 * most and found[#found] or 0 }
