#!lua flags=allow-oom
-- The files of this folder, but for renew.lua, are joined into one script. Each operation is atomic and safe to repeat.
-- ARGV holds the operation's name, its arguments as JSON, then any stored values.
-- A full Redis must still finish and delete jobs, hence allow-oom; `submit` and `claim` check for room themselves.

local call = redis.call
local args = cjson.decode(ARGV[2])
local operations = {}

local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(...) return 'jumpchain:' .. table.concat({...}, ':') end

local TOTALS = key('totals')      -- hash: counters for the metrics
local WORKERS = key('workers')    -- sorted set: worker, by when it counts as gone
local EXPIRIES = key('expiries')  -- sorted set: "owner:job", by when it is forgotten
local WATCHED = key('watched')    -- sorted set: each delivered or leased task, by when to look at it again
local LEASES = key('leases')      -- hash: task -> the token of its holder
local SENDERS = key('senders')    -- sorted set: the token of each worker that may send a partial, by until when
local ACTIVE = key('active')      -- hash: status -> how many jobs have it, for queued and running

local function load(id)
  local flat, job = call('HGETALL', key('job', id)), {}
  for at = 1, #flat, 2 do job[flat[at]] = flat[at + 1] end
  return job.id and job or nil
end

local function record(id) return call('HGETALL', key('job', id)) end

local function is_live(job) return job ~= nil and (job.status == 'queued' or job.status == 'running') end

local function update(job, ...) call('HSET', key('job', job.id), ...) end

local function announce(job)
  call('HINCRBY', key('job', job.id), 'sequence', 1)
  call('PUBLISH', key('changed'), job.id .. ' ' .. job.status)
end

-- Leaves no field at zero, so that the hash goes away with its last job.
local function tally(hash, field, amount)
  if amount ~= 0 and call('HINCRBY', hash, field, amount) == 0 then call('HDEL', hash, field) end
end

local function charge(job, bytes)
  tally(key('owner', job.owner, 'bytes'), job.id, bytes)
  tally(key('owner', job.owner, 'bytes'), 'total', bytes)
end

-- Of one job, in `total`, or in the `state` and the `waiting` partials of running jobs.
local function stored_bytes(owner, field) return tonumber(call('HGET', key('owner', owner, 'bytes'), field)) or 0 end

local function worker_count() return call('ZCOUNT', WORKERS, now, '+inf') end

local function is_fuller_than(share)
  local memory = call('INFO', 'memory')
  local most = tonumber(string.match(memory, '\nmaxmemory:(%d+)')) or 0
  return most > 0 and tonumber(string.match(memory, '\nused_memory:(%d+)')) > share * most
end

-- A job's values lie on four shelves, each a hash: request, work, output and preview. A value is "=" and its bytes,
-- or "@name count" for one that was staged on the same shelf in pieces "name.0", "name.1" and so on.

local function pieces_of(value)
  local fields, name, count = {}, string.match(value or '', '^@(%x+) (%d+)')
  for number = 1, tonumber(count) or 0 do fields[number] = name .. '.' .. (number - 1) end
  return fields
end

local function has_all(shelf, fields)
  for _, field in ipairs(fields) do
    if call('HEXISTS', shelf, field) == 0 then return false end
  end
  return true
end

local function is_staged(shelf, value) return has_all(shelf, pieces_of(value)) end

local function drop_pieces(shelf, value)
  for _, field in ipairs(pieces_of(value)) do call('HDEL', shelf, field) end
end

local function stored_pieces(shelf, name)
  return call('HSTRLEN', shelf, name) < 64 and pieces_of(call('HGET', shelf, name)) or {}
end

local function size_of(shelf, name)
  local size = 0
  for _, field in ipairs(stored_pieces(shelf, name)) do size = size + call('HSTRLEN', shelf, field) end
  return size > 0 and size or math.max(call('HSTRLEN', shelf, name) - 1, 0)
end

local function drop(shelf, name)
  for _, field in ipairs(stored_pieces(shelf, name)) do call('HDEL', shelf, field) end
  call('HDEL', shelf, name)
end

local function put(shelf, name, value)
  drop(shelf, name)
  call('HSET', shelf, name, value)
end

-- The field reaches neither the log nor the replicas, so it may be gone after a restart or a failover.
local function set_unlogged(shelf, field, value)
  redis.set_repl(redis.REPL_NONE)
  call('HSET', shelf, field, value)
  redis.set_repl(redis.REPL_ALL)
end

-- Counts bytes of a running job, as `state` or as `waiting`, toward its owner's limit. A replay has its own bounds.
local function hold(job, sort, bytes)
  if job.parent or bytes == 0 then return end
  local field, holders = sort .. '_bytes', key('owner', job.owner, 'holders')
  tally(key('owner', job.owner, 'bytes'), sort, bytes)
  job[field] = call('HINCRBY', key('job', job.id), field, bytes)
  if sort ~= 'state' then return end
  if job[field] > 0 then call('ZADD', holders, job.created, job.id) else call('ZREM', holders, job.id) end
end
