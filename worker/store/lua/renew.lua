#!lua flags=allow-oom
-- Renews a worker's leases, and gives the number of workers. Every worker calls it all the time, so it stands apart
-- from the main script, which takes several times as long just to define its functions.
-- ARGV holds the worker, the length of a lease in milliseconds, and then each task with its token.

local call = redis.call
local clock = call('TIME')
local deadline = clock[1] * 1000 + math.floor(clock[2] / 1000) + ARGV[2]

call('ZADD', 'jumpchain:workers', deadline, ARGV[1])
for at = 3, #ARGV, 2 do
  for _, task in ipairs({ARGV[at], string.match(ARGV[at], '^%x+') .. '-fold'}) do
    if call('HGET', 'jumpchain:leases', task) == ARGV[at + 1] then call('ZADD', 'jumpchain:watched', deadline, task) end
  end
end
return call('ZCARD', 'jumpchain:workers')
