-- What workers do. Leases only avoid wasted work. A part counts once because `commit` takes it off the books in
-- the same breath as it replaces the state, and only if the state is still the revision that was folded into.

local function fail(job, title, status, detail)
  finish(job, 'failed', cjson.encode({type = 'about:blank', title = title, status = status, detail = detail}))
end

local function end_fold(job)
  complete(job, 'fold')
  if call('EXISTS', key('job', job.id, 'partials')) == 1 then enqueue(job, 'fold', 'short', true) end
end

local function spend(job, seconds)
  job.seconds = call('HINCRBYFLOAT', key('job', job.id), 'seconds', seconds)
  call('HINCRBYFLOAT', TOTALS, 'seconds', seconds)
end

local function lose(job, part)
  call('HINCRBY', TOTALS, 'lost', 1)
  local attempts = call('HINCRBY', key('job', job.id, 'work'), 'attempts:' .. part, 1)
  if attempts < args.most_attempts then return requeue(job, part) end
  fail(job, 'The job failed', 500, 'A part of this job was tried ' .. attempts .. ' times, which is the limit '
    .. '(JUMPCHAIN_MAX_ATTEMPTS), and each time its process died. It may need more memory than a worker has.')
end

-- An engine's state means something only to the release that made it, so after an upgrade a job begins again.
local function start_over(job)
  drop_work(job)
  drop_output(job)
  update(job, 'release', args.release, 'revision', '', 'progress', 0)
  enqueue(job, 'start', 'short')
end

-- Gives the job, the number of workers, then for the start its request, for a part its work, and for a fold the
-- oldest waiting partial, that partial's part and the state.
function operations.claim()
  local id, part = split(args.task)
  local job = id and load(id)
  local queue = is_live(job) and queue_of(job, part)
  if not queue or queue == PARKED or (holder(job, part) or args.token) ~= args.token then return false end
  if part == 'start' then
    -- A start that must wait steps aside, or it would hold up the parts behind it, which are to make room.
    local full = is_fuller_than(1)
    if not job.parent and stored_bytes(job.owner, 'state') > (full and 0 or args.most_state) then
      return move_start(job, PARKED)
    end
    if full then return false end
  end
  if args.release < (tonumber(job.release) or 0) then return false end
  if part ~= 'start' and args.release > tonumber(job.release) then return start_over(job) end
  local work, waiting = key('job', id, 'work'), call('LINDEX', key('job', id, 'partials'), 0)
  if part == 'fold' and not waiting then return complete(job, part) end
  lease(job, part, queue)
  if part == 'start' then update(job, 'release', args.release) end
  if job.status == 'queued' then
    set_status(job, 'running')
    update(job, 'started', now)
    announce(job)
  end
  local answer = {record(id), worker_count(), queue}
  if part == 'fold' then
    answer[4], answer[5], answer[6] = call('HGET', work, 'partial:' .. waiting), waiting, call('HGET', work, 'state')
  elseif part ~= 'start' then
    answer[4] = call('HGET', work, 'part:' .. part)
  elseif not job.parent then
    answer[4] = call('HGET', key('job', id, 'request'), 'request')
  end
  return answer
end

-- A worker with a partial asks to fold it. If another is folding, it asks again with the partial, and leaves it.
function operations.begin_fold()
  local job, work = load(args.id), key('job', args.id, 'work')
  if not (is_live(job) and queue_of(job, args.part)) then return {'gone'} end
  if (holder(job, 'fold') or args.token) == args.token then
    drop_pieces(work, ARGV[3])
    lease(job, 'fold', 'short')
    return {'yours', record(job.id), call('HGET', work, 'state')}
  end
  if not (ARGV[3] and is_staged(work, ARGV[3])) then return {'busy'} end
  complete(job, args.part)
  spend(job, args.seconds)
  put(work, 'partial:' .. args.part, ARGV[3])
  call('RPUSH', key('job', job.id, 'partials'), args.part)
  return {'left'}
end

local function may_commit(job)
  for at, place in ipairs(args.places) do
    if not is_staged(key('job', job.id, place[1]), ARGV[2 + at]) then return false end
  end
  local is_waiting = call('HEXISTS', key('job', job.id, 'work'), 'partial:' .. args.part) == 1
  return tonumber(job.release) == args.release and job.revision == args.base and (is_waiting or queue_of(job, args.part))
end

local function give_back(job, part)
  if holder(job, 'fold') == args.token then end_fold(job) end
  if part ~= 'fold' and holder(job, part) == args.token then requeue(job, part) end
end

function operations.commit()
  local job = load(args.id)
  if not is_live(job) then return 'gone' end
  if not may_commit(job) then
    for at, place in ipairs(args.places) do
      local shelf = key('job', job.id, place[1])
      if call('HGET', shelf, place[2]) ~= ARGV[2 + at] then drop_pieces(shelf, ARGV[2 + at]) end
    end
    give_back(job, args.part)
    return 'stale'
  end
  if args.bytes > 0 and not job.parent and stored_bytes(job.owner, 'total') + args.bytes > args.most_bytes then
    return 'bytes'
  end
  local output = key('job', job.id, 'output')
  complete(job, args.part)
  drop(key('job', job.id, 'work'), 'partial:' .. args.part)
  call('LREM', key('job', job.id, 'partials'), 1, args.part)
  for at, place in ipairs(args.places) do put(key('job', job.id, place[1]), place[2], ARGV[2 + at]) end
  for name, blocks in pairs(args.kept) do call('HSET', output, name, (call('HGET', output, name) or '') .. blocks) end
  charge(job, args.bytes)
  hold_state(job, args.state_bytes)
  spend(job, args.seconds)
  call('HINCRBYFLOAT', TOTALS, 'events', args.events)
  call('HINCRBY', TOTALS, 'steps', 1)
  job.output_bytes = call('HINCRBY', key('job', job.id), 'output_bytes', args.bytes)
  update(job, 'revision', args.revision, 'progress', math.max(job.progress, args.progress))
  if args.outline then
    update(job, 'outline', args.outline)
    finish(job, 'succeeded')
    return 'ended'
  end
  for _, part in ipairs(args.parts) do enqueue(job, part[1], queue_for(job, part[2])) end
  end_fold(job)
  if call('EXISTS', key('job', job.id, 'tasks')) == 0 then
    fail(job, 'Internal Server Error', 500, 'The engine has neither a result nor parts to run.')
    return 'ended'
  end
  announce(job)
  return 'committed'
end

function operations.fail()
  local job = load(args.id)
  if is_live(job) then finish(job, 'failed', ARGV[3]) end
end

-- A worker gives up a task: as it leaves, or, with `lost`, because it could not be done, as when its child died.
function operations.release()
  local id, part = split(args.task)
  local job = load(id)
  if not is_live(job) then return end
  if args.lost and holder(job, part) == args.token then lose(job, part) end
  give_back(job, part)
end

-- Renews a worker's leases, and gives those of its tasks that are no longer wanted.
function operations.renew()
  local unwanted = {}
  call('ZADD', WORKERS, now + args.lease_ms, args.worker)
  for task, token in pairs(args.held) do
    local id, part = split(task)
    for _, leased in ipairs({task, id .. '-fold'}) do
      if call('HGET', LEASES, leased) == token then call('ZADD', WATCHED, now + args.lease_ms, leased) end
    end
    if not queue_of({id = id}, part) then unwanted[#unwanted + 1] = task end
  end
  return unwanted
end

function operations.leave() call('ZREM', WORKERS, args.worker) end

-- Delivers again each task whose lease ran out, or that left its queue and was never claimed. Any process may tend.
function operations.tend()
  local lost = {}
  call('HSETNX', TOTALS, 'tasks', 0)
  call('ZREMRANGEBYSCORE', WORKERS, '-inf', now)
  for _, task in ipairs(call('ZRANGE', WATCHED, '-inf', now, 'BYSCORE', 'LIMIT', 0, 500)) do
    local id, part = split(task)
    local job = load(id)
    local queue = is_live(job) and queue_of(job, part)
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

return operations[ARGV[1]]()
