-- How workers take, keep and give up tasks. Leases only avoid wasted work: see folds.lua for why a part counts once.

-- Gives the job, the number of workers and the queue; then for the start its request, for a part its work, and for a
-- fold the state and the names of the partials that wait.
function operations.claim()
  local id, part = split(args.task)
  local job = id and load(id)
  local queue = job and queue_of(job, part)
  if not queue or queue == PARKED or (holder(job, part) or args.token) ~= args.token then return false end
  if part == 'start' then
    -- A start that must wait steps aside, or it would hold up the parts behind it, which are to make room.
    local full, held = is_fuller_than(1), stored_bytes(job.owner, 'state')
    if not job.parent and held > 0 and (full or held + (job.needs_bytes or 0) > args.most_state) then
      return move_start(job, PARKED)
    end
    if full then return false end
  end
  if args.release < (tonumber(job.release) or 0) then return false end
  -- An engine's state means something only to the release that made it, so after an upgrade a job begins again.
  if part ~= 'start' and (args.release > tonumber(job.release) or args.format > tonumber(job.format)) then
    if is_live(job) then return start_over(job, 'short') end
    return end_preview(job)
  end
  local work, waiting = key('job', id, 'work'), part == 'fold' and waiting_partials(job)
  if waiting and #waiting == 0 then return complete(job, part) end
  lease(job, part, queue)
  if part == 'start' then update(job, 'release', args.release, 'format', math.max(args.format, job.format)) end
  if job.status == 'queued' then
    set_status(job, 'running')
    update(job, 'started', job.started or now)
    announce(job)
  end
  local answer = {record(id), worker_count(), queue}
  if waiting then
    answer[4], answer[5] = call('HGET', work, 'state'), waiting
  elseif part ~= 'start' then
    answer[4] = call('HGET', work, 'part:' .. part)
  elseif not job.parent then
    answer[4] = call('HGET', key('job', id, 'request'), 'compact') or call('HGET', key('job', id, 'request'), 'request')
  end
  return answer
end

function operations.fail()
  local job = load(args.id)
  if is_live(job) then finish(job, 'failed', ARGV[3]) end
end

local function lose(job, part)
  call('HINCRBY', TOTALS, 'lost', 1)
  local attempts = call('HINCRBY', key('job', job.id, 'work'), 'attempts:' .. part, 1)
  -- Out of its own queue a lasting part hands over within a second, so deaths that it did not cause seldom add up.
  local is_cut_short = attempts > 1 and queue_of(job, part) == 'lasting'
  if attempts < args.most_attempts then return requeue(job, part, is_cut_short and 'long') end
  if part == 'preview' then return end_preview(job) end
  fail(job, 'The job failed', 500, 'A part of this job was tried ' .. attempts .. ' times, which is the limit '
    .. '(JUMPCHAIN_MAX_ATTEMPTS), and each time its process died. It may need more memory than a worker has.')
end

-- A worker gives up a task: as it leaves, or, with `lost`, because it could not be done, as when its child died.
function operations.release()
  local id, part = split(args.task)
  local job = load(id)
  if not job then return end
  if args.lost and holder(job, part) == args.token then lose(job, part) end
  give_back(job, part)
end

-- RQ's own sweep of its registries looks at every worker, and every worker would make it.
local function dismiss(worker)
  local entry = 'rq:worker:' .. worker
  call('ZREM', WORKERS, worker)
  call('DEL', entry)
  call('SREM', 'rq:workers', entry)
  for _, queue in ipairs(args.queues) do call('SREM', 'rq:workers:jumpchain-' .. queue, entry) end
end

function operations.leave() dismiss(args.worker) end

-- Delivers again each task whose lease ran out, or that left its queue and was never claimed. Any process may tend.
function operations.tend()
  local lost = {}
  call('HSETNX', TOTALS, 'tasks', 0)
  call('ZREMRANGEBYSCORE', SENDERS, '-inf', now)
  for _, worker in ipairs(call('ZRANGE', WORKERS, '-inf', now, 'BYSCORE', 'LIMIT', 0, 500)) do dismiss(worker) end
  for _, task in ipairs(call('ZRANGE', WATCHED, '-inf', now, 'BYSCORE', 'LIMIT', 0, 500)) do
    local id, part = split(task)
    local job = load(id)
    local queue = job and queue_of(job, part)
    if not queue then
      call('ZREM', WATCHED, task)
      call('HDEL', LEASES, task)
    elseif holder(job, part) then
      lost[#lost + 1] = task
      lose(job, part)
    elseif call('LPOS', rq_queue(queue), rq_id(task)) then
      call('ZADD', WATCHED, now + DELIVERY_CHECK_MS, task)
    else
      deliver(task, queue, true)
    end
  end
  forget_expired()
  return lost
end

local answer = operations[ARGV[1]]()
deliver_from_changed_lanes()
return answer
