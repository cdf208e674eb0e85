-- Has each of these jobs kept, as `keep_job` does, if it is the desk's.
local desk = table.remove(ARGV, 1)
for _, id in ipairs(ARGV) do
  if desk_of(job_key(id)) == desk then keep_job(id) end
end
