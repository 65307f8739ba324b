-- How the partial of a part gets into its job's state. It counts once, because the part is taken off the books in the
-- same breath as its partial is stored or folded, and a fold is stored only if the state is still the revision that
-- it began from.
--
-- One worker folds at a time, and other partials wait on the work shelf meanwhile, each under its worker's token.
-- Neighbouring parts named "GROUPgN" merge in parallel first: their partials wait in the group's pool, a worker that
-- finds it full takes them into its own, and only what the last part of the group leaves goes on to the fold.

local FULL_POOL = 8
local MOST_FOLDED, MOST_FOLDED_BYTES = 64, 16 * 2 ^ 20

local function fail(job, title, status, detail)
  finish(job, 'failed', cjson.encode({type = 'about:blank', title = title, status = status, detail = detail}))
end

local function spend(job, seconds)
  job.seconds = call('HINCRBYFLOAT', key('job', job.id), 'seconds', seconds)
  call('HINCRBYFLOAT', TOTALS, 'seconds', seconds)
end

local function group_of(part) return string.match(part, '^(%x+)g') end

local function names_in(shelf, field)
  local names = {}
  for name in string.gmatch(call('HGET', shelf, field) or '', '%S+') do names[#names + 1] = name end
  return names
end

local function append(shelf, field, text) call('HSET', shelf, field, (call('HGET', shelf, field) or '') .. text) end

local function discard(job, sort, name)
  hold(job, sort, -size_of(key('job', job.id, 'work'), name))
  drop(key('job', job.id, 'work'), name)
end

-- As many of the oldest as one fold takes.
local function waiting_partials(job)
  local names, bytes = {}, 0
  for _, name in ipairs(call('LRANGE', key('job', job.id, 'partials'), 0, MOST_FOLDED - 1)) do
    names[#names + 1], bytes = name, bytes + size_of(key('job', job.id, 'work'), 'partial:' .. name)
    if bytes > MOST_FOLDED_BYTES then break end
  end
  return names
end

-- Takes a part off the books, with the partials that were merged into its own.
local function retire(job, part)
  local work, group = key('job', job.id, 'work'), group_of(part)
  complete(job, part)
  discard(job, 'state', 'part:' .. part)
  if not group then return end
  for _, name in ipairs(names_in(work, 'taken:' .. part)) do discard(job, 'waiting', 'partial:' .. name) end
  call('HDEL', work, 'taken:' .. part)
  if call('HINCRBY', work, 'out:' .. group, -1) > 0 then return end
  for _, name in ipairs(names_in(work, 'pool:' .. group)) do call('RPUSH', key('job', job.id, 'partials'), name) end
  call('HDEL', work, 'out:' .. group, 'pool:' .. group)
end

local function end_fold(job)
  complete(job, 'fold')
  if call('EXISTS', key('job', job.id, 'partials')) == 1 then enqueue(job, 'fold', 'short', true) end
end

local function give_back(job, part)
  if holder(job, 'fold') == args.token then end_fold(job) end
  if part ~= 'fold' and holder(job, part) == args.token then requeue(job, part) end
end

-- The partials that a part is to merge and has not. They stay its own, whichever worker runs it in the end.
-- Nil if the worker has merged others, as it may have after a failover.
local function yet_to_merge(work, group, is_last)
  local field, pooled = 'taken:' .. args.part, #names_in(work, 'pool:' .. group)
  -- A partial that is already staged is worth discarding only to spare the fold several.
  if pooled >= (is_last and (ARGV[3] and 2 or 1) or (ARGV[3] and math.huge or FULL_POOL)) then
    append(work, field, call('HGET', work, 'pool:' .. group))
    call('HDEL', work, 'pool:' .. group)
  end
  local taken = names_in(work, field)
  for at, name in ipairs(args.merged) do
    if taken[at] ~= name then return nil end
  end
  return {unpack(taken, #args.merged + 1)}
end

-- A worker with a partial asks what to do with it, until it is to `fold` it or is `done`. On the way it may be told to
-- `merge` others into it, to `send` it along with the question, or to `wait` for room.
function operations.hand_over()
  local job, work, group = load(args.id), key('job', args.id, 'work'), group_of(args.part)
  local function unsent(...)
    if ARGV[3] and #ARGV[3] < 64 and call('HGET', work, 'partial:' .. args.token) ~= ARGV[3] then drop_pieces(work, ARGV[3]) end
    return {...}
  end
  if not (is_live(job) and queue_of(job, args.part)) then return unsent('done') end
  local is_last = not group or call('HGET', work, 'out:' .. group) == '1'
  if group then
    local names = yet_to_merge(work, group, is_last)
    if not names then return unsent('done', give_back(job, args.part)) end
    if #names > 0 then return unsent('merge', names) end
  end
  local has_room = stored_bytes(job.owner, 'state') + stored_bytes(job.owner, 'waiting') + args.bytes <= args.most_state
  if (is_last or not has_room) and (holder(job, 'fold') or args.token) == args.token then
    lease(job, 'fold', 'short')
    return unsent('fold', record(job.id), call('HGET', work, 'state'), waiting_partials(job))
  end
  if not has_room then return unsent('wait') end
  if not (ARGV[3] and is_staged(work, ARGV[3])) then return unsent('send') end
  retire(job, args.part)
  spend(job, args.seconds)
  put(work, 'partial:' .. args.token, ARGV[3])
  hold(job, 'waiting', args.bytes)
  if is_last then
    call('RPUSH', key('job', job.id, 'partials'), args.token)
  else
    append(work, 'pool:' .. group, args.token .. ' ')
  end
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

local function refusal_of_commit(job)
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
  local work = key('job', job.id, 'work')
  local needs = (job.state_bytes or 0) - size_of(work, 'state') - size_of(work, 'part:' .. args.part) + args.state_bytes
  if needs > args.most_state then return 'state' end
  if not make_room(job, needs) then return 'parked' end
end

function operations.commit()
  local job = load(args.id)
  if not is_live(job) then return 'gone' end
  local refused = refusal_of_commit(job)
  if refused then return refused end
  local work, output = key('job', job.id, 'work'), key('job', job.id, 'output')
  call('LTRIM', key('job', job.id, 'partials'), #args.waiting, -1)
  for _, name in ipairs(args.waiting) do discard(job, 'waiting', 'partial:' .. name) end
  retire(job, args.part)
  hold(job, 'state', args.state_bytes - size_of(work, 'state'))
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
  for _, part in ipairs(args.parts) do
    enqueue(job, part[1], part[2] ~= '' and part[2] or queue_for(job))
    if group_of(part[1]) then call('HINCRBY', work, 'out:' .. group_of(part[1]), 1) end
  end
  end_fold(job)
  if call('HLEN', key('job', job.id, 'tasks')) == (queue_of(job, 'preview') and 1 or 0) then
    fail(job, 'Internal Server Error', 500, 'The engine has neither a result nor parts to run.')
    return 'ended'
  end
  announce(job)
  return 'committed'
end
