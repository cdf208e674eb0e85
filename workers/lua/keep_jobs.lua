-- Has each of these jobs kept, as `keep_job` does.
for _, id in ipairs(ARGV) do keep_job(id) end
