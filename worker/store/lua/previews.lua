-- Partial results. A worker makes one from the job's state when a client asks, and when the job is canceled. All
-- readers share it, and it is made again only so often that it costs the job a small share of one worker.

local FRESH_MS = 1000
local PAUSES_FOR_EACH_PREVIEW = 20

local function end_preview(job)
  complete(job, 'preview')
  if not is_live(job) then drop_progress(job) end
  announce(job)
end

-- Gives whether a newer preview is on its way.
function operations.ask_for_preview()
  local job = load_owned()
  if not job then return 0 end
  local revision, due = unpack(call('HMGET', key('job', job.id, 'preview'), 'revision', 'due'))
  local is_outdated = job.revision ~= '' and job.revision ~= revision and now >= (tonumber(due) or 0)
  if is_live(job) and job.previews and is_outdated and not queue_of(job, 'preview') then
    enqueue(job, 'preview', 'replay')
  end
  return queue_of(job, 'preview') and 1 or 0
end

-- Stores the result so far, or else in `lack` why there is none.
function operations.show()
  local job, shelf = load(args.id), key('job', args.id, 'preview')
  if not (job and holder(job, 'preview') == args.token) then return drop_pieces(shelf, ARGV[3]) end
  if not is_staged(shelf, ARGV[3]) then return requeue(job, 'preview') end
  if not is_live(job) then drop_progress(job) end
  drop(shelf, 'result')
  charge(job, -(job.preview_bytes or 0))
  local fits = stored_bytes(job.owner, 'total') + args.bytes <= args.most_bytes
  if fits and ARGV[3] then call('HSET', shelf, 'result', ARGV[3]) else drop_pieces(shelf, ARGV[3]) end
  job.preview_bytes = fits and args.bytes or 0
  charge(job, job.preview_bytes)
  update(job, 'preview_bytes', job.preview_bytes)
  local pause = math.max(FRESH_MS, math.floor(PAUSES_FOR_EACH_PREVIEW * args.milliseconds))
  call('HSET', shelf, 'revision', args.revision, 'due', ARGV[3] and now + pause or now, 'lack',
    fits and args.lack or 'It would pass the limit on stored bytes (JUMPCHAIN_MAX_STORED_BYTES).')
  if job.expires then call('PEXPIREAT', shelf, job.expires) end
  end_preview(job)
end
