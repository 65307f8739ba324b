-- Partials that wait to be folded. Each lies on the work shelf under its worker's token. Neighbouring parts named
-- "GROUPgN" merge in parallel first: their partials wait in the group's pool, a worker that finds it full takes them
-- into its own, and only what the last part of the group leaves goes on to the list job:ID:partials, for the fold.
--
-- Their bytes are most of what passes through Redis, and are kept out of its log and its replicas. So the work of a
-- part stays until it is folded, and each partial lists its parts as "part/queue", to be run again if it is lost.

local FULL_POOL = 4
local MOST_FOLDED, MOST_FOLDED_BYTES = 64, 16 * 2 ^ 20

local function group_of(part) return string.match(part, '^(%x+)g') end

local function names_in(shelf, field)
  local names = {}
  for name in string.gmatch(call('HGET', shelf, field) or '', '%S+') do names[#names + 1] = name end
  return names
end

local function append(shelf, field, text) call('HSET', shelf, field, (call('HGET', shelf, field) or '') .. text) end

local function issue(job, part, queue)
  enqueue(job, part, queue)
  if group_of(part) then call('HINCRBY', key('job', job.id, 'work'), 'out:' .. group_of(part), 1) end
end

-- The entries of all the parts in some partials, as one text.
local function parts_in(work, names)
  local lists = {}
  for at, name in ipairs(names) do lists[at] = call('HGET', work, 'parts:' .. name) or '' end
  return table.concat(lists)
end

local function each_part(entries) return string.gmatch(entries, '(%w+)/(%w+) ') end

local function bytes_of(work, name) return tonumber(call('HGET', work, 'bytes:' .. name)) or 0 end

local function discard(job, name)
  local work = key('job', job.id, 'work')
  hold(job, 'waiting', -bytes_of(work, name))
  drop(work, 'partial:' .. name)
  call('HDEL', work, 'parts:' .. name, 'bytes:' .. name)
end

-- Whether a partial is still there, as it may not be after a restart or a failover. If not, its parts go out again.
local function survives(job, name)
  local work = key('job', job.id, 'work')
  if has_all(work, {'partial:' .. name}) and has_all(work, stored_pieces(work, 'partial:' .. name)) then return true end
  for part, queue in each_part(parts_in(work, {name})) do
    issue(job, part, queue)
    call('HINCRBY', TOTALS, 'lost', 1)
  end
  discard(job, name)
  return false
end

-- As many of the oldest as one fold takes.
local function waiting_partials(job)
  local list, names, bytes = key('job', job.id, 'partials'), {}, 0
  while #names < MOST_FOLDED and bytes <= MOST_FOLDED_BYTES do
    local name = call('LINDEX', list, #names)
    if not name then break end
    if survives(job, name) then
      names[#names + 1], bytes = name, bytes + bytes_of(key('job', job.id, 'work'), name)
    else
      call('LREM', list, 1, name)
    end
  end
  return names
end

-- Takes a part off the books, with the partials that were merged into its own.
local function retire(job, part)
  local work, group = key('job', job.id, 'work'), group_of(part)
  complete(job, part)
  if not group then return end
  for _, name in ipairs(names_in(work, 'taken:' .. part)) do discard(job, name) end
  call('HDEL', work, 'taken:' .. part)
  if call('HINCRBY', work, 'out:' .. group, -1) > 0 then return end
  for _, name in ipairs(names_in(work, 'pool:' .. group)) do call('RPUSH', key('job', job.id, 'partials'), name) end
  call('HDEL', work, 'out:' .. group, 'pool:' .. group)
end

local function is_last_of_its_group(job, part)
  return not group_of(part) or call('HGET', key('job', job.id, 'work'), 'out:' .. group_of(part)) == '1'
end

-- How many partials a pool must hold for a worker to take them. One that has already sent its own would waste that.
local function worth_taking(is_last, is_sent, has_room)
  if not has_room then return 1 end
  if is_last then return is_sent and 2 or 1 end
  return is_sent and math.huge or FULL_POOL
end

-- The partials that a part is to merge and has not. They stay its own, whichever worker runs it in the end.
-- Nil if the worker has merged others, as it may have after a failover.
local function yet_to_merge(job, part, merged, fewest)
  local work, pool = key('job', job.id, 'work'), 'pool:' .. group_of(part)
  local taken, pooled, kept = names_in(work, 'taken:' .. part), names_in(work, pool), {}
  for at, name in ipairs(merged) do
    if taken[at] ~= name then return nil end
  end
  if #pooled >= fewest then
    for _, name in ipairs(pooled) do taken[#taken + 1] = name end
    call('HDEL', work, pool)
  end
  for at, name in ipairs(taken) do
    if at <= #merged or survives(job, name) then kept[#kept + 1] = name end
  end
  if #taken > #merged then call('HSET', work, 'taken:' .. part, table.concat(kept, ' ')) end
  return {unpack(kept, #merged + 1)}
end

local function leave_partial(job, part, name, merged, value, bytes)
  local work, is_last = key('job', job.id, 'work'), is_last_of_its_group(job, part)
  local parts = part .. '/' .. queue_of(job, part) .. ' ' .. parts_in(work, merged)
  retire(job, part)
  call('HSET', work, 'parts:' .. name, parts, 'bytes:' .. name, bytes)
  set_unlogged(work, 'partial:' .. name, value)
  hold(job, 'waiting', bytes)
  if is_last then
    call('RPUSH', key('job', job.id, 'partials'), name)
  else
    append(work, 'pool:' .. group_of(part), name .. ' ')
  end
end
