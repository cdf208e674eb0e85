-- Returns a desk's newest jobs that arrived before a cursor, and the cursor of the next page, which is 0 after the last.
-- A cursor is a job's number in the order of arrival. An empty kind or status matches every job.
local MAX_SCANNED = 5000 -- Redis serves nobody else meanwhile, so a filter that matches little gives a short page
local SUMMARY_FIELDS = {
  'id', 'kind', 'status', 'priority', 'cached', 'created_at', 'finished_at', 'progress', 'about', 'outcome',
}
local KIND, STATUS = 2, 3 -- their places in SUMMARY_FIELDS

local desk, cursor, limit, kind, status = unpack(ARGV)
limit = tonumber(limit)

local function matches(values)
  return (kind == '' or values[KIND] == kind) and (status == '' or values[STATUS] == status)
end

-- Returns the fields that the job has, as names and values in turn.
local function summary(values)
  local fields = {}
  for i, name in ipairs(SUMMARY_FIELDS) do
    if values[i] then
      table.insert(fields, name)
      table.insert(fields, values[i])
    end
  end
  return fields
end

local to_scan = MAX_SCANNED
if kind == '' and status == '' then to_scan = limit + 1 end -- the extra one shows whether there is another page
local ids_and_cursors =
  redis.call('ZREVRANGEBYSCORE', desk_key(desk, 'jobs'), '(' .. cursor, 0, 'WITHSCORES', 'LIMIT', 0, to_scan)

local page = {}
local last_cursor = 0
for i = 1, #ids_and_cursors, 2 do
  local values = redis.call('HMGET', job_key(ids_and_cursors[i]), unpack(SUMMARY_FIELDS))
  if matches(values) then
    if #page == limit then return { page, last_cursor } end
    table.insert(page, summary(values))
  end
  last_cursor = ids_and_cursors[i + 1]
end
if #ids_and_cursors < 2 * to_scan then return { page, 0 } end -- the oldest job has been scanned
return { page, last_cursor }
