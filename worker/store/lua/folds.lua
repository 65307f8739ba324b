-- How the partial of a part gets into its job's state. It counts once, because the part is taken off the books in the
-- same breath as its partial is stored or folded, and a fold is stored only if the state is still the revision that
-- it began from. One worker folds at a time, and other partials wait meanwhile.

-- In a rush the others keep their partials for a while. Redis then stays responsive, and pools are merged as they fill.
local MOST_SENDERS = 16

local function fail(job, title, status, detail)
  finish(job, 'failed', cjson.encode({type = 'about:blank', title = title, status = status, detail = detail}))
end

local function spend(job, seconds)
  job.seconds = call('HINCRBYFLOAT', key('job', job.id), 'seconds', seconds)
  call('HINCRBYFLOAT', TOTALS, 'seconds', seconds)
end

local function end_fold(job)
  complete(job, 'fold')
  if call('EXISTS', key('job', job.id, 'partials')) == 1 then enqueue(job, 'fold', 'short', true) end
end

local function give_back(job, part)
  if holder(job, 'fold') == args.token then end_fold(job) end
  if part ~= 'fold' and holder(job, part) == args.token then requeue(job, part) end
end

-- A worker with a partial asks what to do with it, until it is to `fold` it or is `done`. On the way it may be told to
-- `merge` others into it, to `send` it along with the question, or to `wait` for room or for its turn.
function operations.hand_over()
  local job, work = load(args.id), key('job', args.id, 'work')
  local function unsent(...)
    if ARGV[3] and #ARGV[3] < 64 and call('HGET', work, 'partial:' .. args.token) ~= ARGV[3] then drop_pieces(work, ARGV[3]) end
    return {...}
  end
  call('ZREM', SENDERS, args.token)
  if not (is_live(job) and queue_of(job, args.part)) then return unsent('done') end
  -- A partial that takes the place of others needs no room of its own.
  local has_room = #args.merged > 0
    or stored_bytes(job.owner, 'state') + stored_bytes(job.owner, 'waiting') + args.bytes <= args.most_state
  if group_of(args.part) then
    local fewest = worth_taking(is_last_of_its_group(job, args.part), ARGV[3], has_room)
    local names = yet_to_merge(job, args.part, args.merged, fewest)
    if not names then return unsent('done', give_back(job, args.part)) end
    if #names > 0 then return unsent('merge', names) end
  end
  if (is_last_of_its_group(job, args.part) or not has_room) and (holder(job, 'fold') or args.token) == args.token then
    lease(job, 'fold', 'short')
    return unsent('fold', record(job.id), call('HGET', work, 'state'), waiting_partials(job))
  end
  if not has_room then return unsent('wait') end
  if not (ARGV[3] and is_staged(work, ARGV[3])) then
    if call('ZCARD', SENDERS) >= MOST_SENDERS then return unsent('wait') end
    call('ZADD', SENDERS, now + args.lease_ms, args.token)
    return unsent('send')
  end
  leave_partial(job, args.part, args.token, args.merged, ARGV[3], args.bytes)
  spend(job, args.seconds)
  return {'done'}
end

local function start_over(job, queue)
  drop_tasks(job)
  drop_progress(job)
  clear(job, 'preview')
  update(job, 'release', args.release, 'revision', '', 'progress', 0)
  enqueue(job, 'start', queue)
end

local function set_aside(job, needs_bytes)
  update(job, 'needs_bytes', needs_bytes)
  start_over(job, PARKED)
  set_status(job, 'queued')
  announce(job)
end

-- The youngest jobs give way, and begin again once there is room. So the oldest always gets to its end.
-- Gives whether this job may go on.
local function make_room(job, needs_bytes)
  while stored_bytes(job.owner, 'state') - (job.state_bytes or 0) + needs_bytes > args.most_state do
    local youngest = load(call('ZRANGE', key('owner', job.owner, 'holders'), -1, -1)[1] or job.id)
    local age = youngest.created - job.created
    if age < 0 or age == 0 and youngest.id <= job.id then return set_aside(job, needs_bytes) end
    set_aside(youngest, youngest.state_bytes)
  end
  return true
end

local function may_commit(job)
  local work = key('job', job.id, 'work')
  for at, place in ipairs(args.places) do
    if not is_staged(key('job', job.id, place[1]), ARGV[2 + at]) then return false end
  end
  local oldest = call('LRANGE', key('job', job.id, 'partials'), 0, #args.waiting)
  for at, name in ipairs(args.waiting) do
    if oldest[at] ~= name then return false end
  end
  local is_out = queue_of(job, args.part)
    and table.concat(names_in(work, 'taken:' .. args.part), ' ') == table.concat(args.merged, ' ')
  return tonumber(job.release) == args.release and job.revision == args.base and (args.part == 'fold' or is_out)
end

-- The fields that a commit replaces or makes needless, which are the state and the work of its parts, and their size.
local function superseded(job)
  local work, fields, bytes = key('job', job.id, 'work'), {'state', 'part:' .. args.part}, 0
  for part in each_part(parts_in(work, args.waiting) .. parts_in(work, args.merged)) do
    fields[#fields + 1] = 'part:' .. part
  end
  for _, field in ipairs(fields) do bytes = bytes + size_of(work, field) end
  return fields, bytes
end

local function refusal_of_commit(job, freed_bytes)
  if not may_commit(job) then
    for at, place in ipairs(args.places) do
      local shelf = key('job', job.id, place[1])
      if call('HGET', shelf, place[2]) ~= ARGV[2 + at] then drop_pieces(shelf, ARGV[2 + at]) end
    end
    give_back(job, args.part)
    return 'stale'
  end
  if job.parent then return nil end
  if args.bytes > 0 and stored_bytes(job.owner, 'total') + args.bytes > args.most_bytes then
    clear(job, 'preview')
    if stored_bytes(job.owner, 'total') + args.bytes > args.most_bytes then return 'bytes' end
  end
  if args.outline then return nil end
  local needs = (job.state_bytes or 0) - freed_bytes + args.state_bytes
  if needs > args.most_state then return 'state' end
  if not make_room(job, needs) then return 'parked' end
end

function operations.commit()
  local job = load(args.id)
  if not is_live(job) then return 'gone' end
  local needless, freed_bytes = superseded(job)
  local refused = refusal_of_commit(job, freed_bytes)
  if refused then return refused end
  local work, output = key('job', job.id, 'work'), key('job', job.id, 'output')
  call('LTRIM', key('job', job.id, 'partials'), #args.waiting, -1)
  for _, name in ipairs(args.waiting) do discard(job, name) end
  retire(job, args.part)
  for _, field in ipairs(needless) do drop(work, field) end
  hold(job, 'state', args.state_bytes - freed_bytes)
  for at, place in ipairs(args.places) do put(key('job', job.id, place[1]), place[2], ARGV[2 + at]) end
  for name, blocks in pairs(args.kept) do append(output, name, blocks) end
  charge(job, args.bytes)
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
  if args.previews and not job.parent then update(job, 'previews', 1) end
  for _, part in ipairs(args.parts) do issue(job, part[1], part[2] ~= '' and part[2] or queue_for(job)) end
  end_fold(job)
  if call('HLEN', key('job', job.id, 'tasks')) == (queue_of(job, 'preview') and 1 or 0) then
    fail(job, 'Internal Server Error', 500, 'The engine has neither a result nor parts to run.')
    return 'ended'
  end
  announce(job)
  return 'committed'
end
