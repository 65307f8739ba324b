-- A task is "job-part": the start of a job, one of its parts, its fold or its preview. The hash job:ID:tasks maps
-- each outstanding part to its queue. A task waits in its owner's lane for that queue, and only the first few of a lane
-- are handed to RQ at a time. So owners take turns however much each has asked for, and RQ's lists stay short.

local DELIVERY_CHECK_MS = 2000
local MOST_DELIVERED = 16  -- of one lane. Each claim delivers the next, so a thousand workers are fed in 60 round trips
local SHORT_JOB_SECONDS = 0.5
local PARKED = 'parked'  -- a lane that RQ never sees, for starts that wait until their owner's jobs hold less state

local function rq_queue(queue) return 'rq:queue:jumpchain-' .. queue end

local function rq_id(task) return 'jumpchain-' .. task end

local function task_of(job, part) return job.id .. '-' .. part end

local function split(task) return string.match(task, '^(%x+)-(%w+)$') end

local function lane(job, queue) return key('owner', job.owner, 'lane', queue) end

local function queue_of(job, part) return call('HGET', key('job', job.id, 'tasks'), part) end

local function deliver(task, queue, at_front)
  local data = '["jumpchain.worker.tasks.Performer.perform",null,["' .. task .. '"],{}]'
  call('HSET', 'rq:job:' .. rq_id(task), 'data', data, 'origin', 'jumpchain-' .. queue, 'status', 'queued')
  call(at_front and 'LPUSH' or 'RPUSH', rq_queue(queue), rq_id(task))
  call('ZADD', WATCHED, now + DELIVERY_CHECK_MS, task)
end

local changed_lanes = {}

local function refill(job, queue)
  if queue ~= PARKED then changed_lanes[lane(job, queue)] = queue end
end

-- Once, at the end of every operation.
local function deliver_from_changed_lanes()
  for name, queue in pairs(changed_lanes) do
    local tasks = call('ZRANGE', name, 0, math.min(math.max(call('ZCARD', WORKERS), 2), MOST_DELIVERED) - 1)
    for at, watched in ipairs(#tasks > 0 and call('ZMSCORE', WATCHED, unpack(tasks)) or {}) do
      if not watched then deliver(tasks[at], queue) end
    end
  end
end

local function enqueue(job, part, queue, at_front)
  call('HSET', key('job', job.id, 'tasks'), part, queue)
  call('ZADD', lane(job, queue), at_front and 0 or call('HINCRBY', TOTALS, 'tasks', 1), task_of(job, part))
  tally(ACTIVE, queue, 1)
  if at_front then deliver(task_of(job, part), queue, true) end
  refill(job, queue)
end

local function queue_for(job)
  if tonumber(job.seconds) > SHORT_JOB_SECONDS then return 'long' end
  return job.parent and 'replay' or 'short'
end

-- Takes a task out of its lane and out of RQ, and ends any lease on it.
local function withdraw(job, part, queue)
  local task = task_of(job, part)
  if call('ZREM', lane(job, queue), task) == 1 then
    tally(ACTIVE, queue, -1)
    refill(job, queue)
  end
  if call('DEL', 'rq:job:' .. rq_id(task)) == 1 then call('LREM', rq_queue(queue), 0, rq_id(task)) end
  call('ZREM', WATCHED, task)
  call('HDEL', LEASES, task)
end

local function lease(job, part, queue)
  withdraw(job, part, queue)
  call('HSET', key('job', job.id, 'tasks'), part, queue)
  call('HSET', LEASES, task_of(job, part), args.token)
  call('ZADD', WATCHED, now + args.lease_ms, task_of(job, part))
end

local function holder(job, part) return call('HGET', LEASES, task_of(job, part)) end

local function requeue(job, part, other_queue)
  local queue = queue_of(job, part)
  withdraw(job, part, queue)
  enqueue(job, part, other_queue or queue, true)
end

local function complete(job, part)
  local queue = queue_of(job, part)
  if not queue then return end
  withdraw(job, part, queue)
  call('HDEL', key('job', job.id, 'tasks'), part)
  call('HDEL', key('job', job.id, 'work'), 'attempts:' .. part)
end

local function move_start(job, queue)
  withdraw(job, 'start', queue_of(job, 'start'))
  enqueue(job, 'start', queue)
end

-- Each job that ends lets two try again, so none is left parked, and they soon run side by side once more.
local function unpark(job)
  for _, task in ipairs(call('ZRANGE', lane(job, PARKED), 0, 1)) do move_start(load((split(task))), 'short') end
end

local function drop_tasks(job)
  local tasks = call('HGETALL', key('job', job.id, 'tasks'))
  for at = 1, #tasks, 2 do withdraw(job, tasks[at], tasks[at + 1]) end
  call('UNLINK', key('job', job.id, 'tasks'), key('job', job.id, 'partials'))
  hold(job, 'state', -(job.state_bytes or 0))
  hold(job, 'waiting', -(job.waiting_bytes or 0))
end
