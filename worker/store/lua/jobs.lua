-- The life of a job, from `submit` to `forget`. A replay is an unlisted job that reads its parent's request.

local ROOM_FOR_NEW_JOBS = 0.8
local STAGING_MS = 600000
local DURATION_BOUNDS = {'0.03', '0.1', '0.3', '1', '3', '10', '30', '100', '300', '1000', '3000', '+Inf'}

local function keys_that_last(job)
  local id = job.id
  return {key('job', id), key('job', id, 'request'), key('job', id, 'output'), key('job', id, 'preview'),
    job.idempotency}
end

local function set_status(job, status)
  if not job.parent and is_live(job) then tally(ACTIVE, job.status, -1) end
  job.status = status
  if not job.parent and is_live(job) then tally(ACTIVE, status, 1) end
  update(job, 'status', status)
end

local function count_ending(job)
  local seconds = (now - job.created) / 1000
  call('HINCRBY', TOTALS, job.status, 1)
  call('HINCRBYFLOAT', TOTALS, 'duration', seconds)
  for _, bound in ipairs(DURATION_BOUNDS) do
    call('HINCRBY', TOTALS, 'duration:' .. bound, (bound == '+Inf' or seconds <= tonumber(bound)) and 1 or 0)
  end
end

-- For the shelves `output` and `preview`, whose bytes count toward the owner's limit.
local function clear(job, shelf)
  local field = shelf .. '_bytes'
  call('UNLINK', key('job', job.id, shelf))
  charge(job, -(job[field] or 0))
  job[field] = 0
  update(job, field, 0)
end

-- All that a job which gives no result has computed.
local function drop_progress(job)
  call('UNLINK', key('job', job.id, 'work'))
  clear(job, 'output')
end

local function finish(job, status, problem)
  drop_tasks(job)
  unpark(job)
  set_status(job, status)
  call('SREM', key('owner', job.owner, 'active'), job.id)
  if status == 'canceled' and job.previews and job.revision ~= '' then
    enqueue(job, 'preview', 'replay')  -- which drops the progress, having made a partial result of it
  else
    clear(job, 'preview')
    if status == 'succeeded' then call('UNLINK', key('job', job.id, 'work')) else drop_progress(job) end
  end
  local expires = now + job.retention_ms
  update(job, 'finished', now, 'expires', expires)
  if problem then update(job, 'error', problem) end
  announce(job)
  for _, name in ipairs(keys_that_last(job)) do call('PEXPIREAT', name, expires) end
  call('ZADD', EXPIRIES, expires, job.owner .. ':' .. job.id)
  if not job.parent then count_ending(job) end
end

-- Redis may already have expired the job's own keys; its entries in the indexes go here.
local function forget(owner, id)
  local job = load(id)
  if is_live(job) then finish(job, 'canceled') end
  job = job or {owner = owner, id = id}
  drop_tasks(job)
  call('UNLINK', key('job', id, 'work'), unpack(keys_that_last(job)))
  charge(job, -stored_bytes(owner, id))
  call('ZREM', key('owner', owner, 'jobs'), id)
  call('ZREM', EXPIRIES, owner .. ':' .. id)
  call('PUBLISH', key('changed'), id .. ' gone')
end

local function forget_expired()
  for _, entry in ipairs(call('ZRANGE', EXPIRIES, '-inf', now, 'BYSCORE', 'LIMIT', 0, 500)) do
    forget(string.match(entry, '^(%w+):(%x+)$'))
  end
end

local function load_owned()
  local job = load(args.id)
  return job and job.owner == args.owner and job or nil
end

local function refusal(job)
  local function is_over_quota() return stored_bytes(job.owner, 'total') + job.request_bytes > args.most_bytes end
  if is_fuller_than(ROOM_FOR_NEW_JOBS) then return {'full'} end
  if job.parent then return nil end
  if call('SCARD', key('owner', job.owner, 'active')) >= args.most_jobs then return {'jobs'} end
  if is_over_quota() then forget_expired() end
  if is_over_quota() then return {'bytes'} end
end

function operations.stage()
  collectgarbage()  -- Or earlier pieces pile up, and each new one needs fresh pages of memory.
  local shelf, job = key('job', args.id, args.shelf), load(args.id)
  if args.shelf == 'request' and not job then
    if is_fuller_than(ROOM_FOR_NEW_JOBS) then return 0 end
    call('HSET', shelf, args.piece, ARGV[3])
    return call('PEXPIRE', shelf, STAGING_MS)
  end
  if not (is_live(job) or job and args.shelf == 'preview' and queue_of(job, 'preview')) then return 0 end
  if args.unlogged then set_unlogged(shelf, args.piece, ARGV[3]) else call('HSET', shelf, args.piece, ARGV[3]) end
  return 1
end

function operations.submit()
  local job, request, compact = args.fields, ARGV[3], ARGV[4]
  local shelf = key('job', job.id, 'request')
  if load(job.id) then return {'created', record(job.id)} end
  local first = job.idempotency and load(call('GET', job.idempotency) or '')
  local refused = first and {first.fingerprint == job.fingerprint and 'repeated' or 'conflict', record(first.id)}
    or refusal(job) or (not (is_staged(shelf, request) and is_staged(shelf, compact)) and {'full'})
  if refused then
    call('UNLINK', shelf)
    return refused
  end
  for name, value in pairs(job) do update(job, name, value) end
  update(job, 'created', now, 'progress', 0, 'seconds', 0, 'sequence', 0, 'revision', '')
  job.seconds = 0
  set_status(job, 'queued')
  charge(job, tonumber(job.request_bytes))
  if job.idempotency then call('SET', job.idempotency, job.id) end
  if job.parent then
    call('ZADD', EXPIRIES, now + job.retention_ms, job.owner .. ':' .. job.id)
  else
    call('HSET', shelf, 'request', request)
    if compact then call('HSET', shelf, 'compact', compact) end
    call('PERSIST', shelf)
    call('SADD', key('owner', job.owner, 'active'), job.id)
    local listing = key('owner', job.owner, 'jobs')
    local newest = tonumber(call('ZRANGE', listing, -1, -1, 'WITHSCORES')[2]) or 0
    call('ZADD', listing, math.max(now * 1000, newest + 1), job.id)
  end
  enqueue(job, 'start', queue_for(job))
  return {'created', record(job.id)}
end

function operations.cancel()
  local job = load_owned()
  if is_live(job) then finish(job, 'canceled') end
  return job and record(job.id) or {}
end

function operations.forget()
  if not load_owned() then return 0 end
  forget(args.owner, args.id)
  return 1
end

local function has_labels(id)
  for _, label in ipairs(args.labels) do
    local value = call('HGET', key('job', id), 'label:' .. label[1])
    if not value or (label[2] or value) ~= value then return false end
  end
  return true
end

-- Looks at a bounded stretch of the listing, and gives the matches with their places and where it stopped.
function operations.list()
  local listing, found = key('owner', args.owner, 'jobs'), {}
  local entries = call('ZRANGE', listing, args.before, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, 1000, 'WITHSCORES')
  for at = 1, #entries, 2 do
    local status = call('HGET', key('job', entries[at]), 'status')
    if status and (not args.status or status == args.status) and has_labels(entries[at]) then
      found[#found + 1] = {entries[at + 1], record(entries[at])}
      if #found == args.count then break end
    end
  end
  return {found, #entries == 2000 and entries[#entries] or false}
end

function operations.survey()
  return {worker_count(), call('HGETALL', TOTALS), call('HGETALL', ACTIVE), call('HLEN', LEASES)}
end
