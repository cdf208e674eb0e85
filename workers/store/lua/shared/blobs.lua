-- Blobs: requests and results. One is named after a hash of it and its desk, and is deleted with the last job or run that holds it.

local function blob_key(id)
  return key_of('text', id)
end

local function has_blob(id)
  return redis.call('EXISTS', blob_key(id)) == 1
end

-- Stores a blob that workers/store/blobs.py has staged, unless it is there already. Returns its id, which is empty if the
-- description is. The caller must then hold it.
local function keep_blob(description, first_slice, desk, shelf)
  if description == '' then return '' end
  local blob = cjson.decode(description)
  local key = blob_key(blob.id)
  if has_blob(blob.id) then
    redis.call('UNLINK', blob.staging_key)
    return blob.id
  end
  if blob.slices > 1 then
    assert(redis.call('HLEN', blob.staging_key) == blob.slices - 1, 'some slices of a blob were lost')
    redis.call('RENAME', blob.staging_key, key)
    redis.call('PERSIST', key)
  end
  redis.call('HSET', key, 0, first_slice, 'slices', blob.slices, 'size', blob.size,
    'stored_bytes', blob.stored_bytes, 'desk', desk, 'shelf', shelf)
  add_bytes(desk, shelf, blob.stored_bytes)
  return blob.id
end

local function move_blob(id, shelf)
  if not id or not has_blob(id) then return end
  local desk, before, bytes = desk_of(blob_key(id)), unpack(redis.call('HMGET', blob_key(id), 'shelf', 'stored_bytes'))
  add_bytes(desk, before, -bytes)
  add_bytes(desk, shelf, bytes)
  redis.call('HSET', blob_key(id), 'shelf', shelf)
end

-- Deletes the staged slices of a blob that is not going to be kept.
local function discard_staged(description)
  if description ~= '' then redis.call('UNLINK', cjson.decode(description).staging_key) end
end

-- Writes a text's id in a field of a job or a run, which so holds it.
local function hold_blob(holder_key, field, id)
  if id == '' then return end
  redis.call('HSET', holder_key, field, id)
  redis.call('HINCRBY', blob_key(id), 'holders', 1)
end

local function release_blob(id)
  if not id or not has_blob(id) then return end
  if redis.call('HINCRBY', blob_key(id), 'holders', -1) > 0 then return end
  local shelf, bytes, cached_as = unpack(redis.call('HMGET', blob_key(id), 'shelf', 'stored_bytes', 'cached_as'))
  add_bytes(desk_of(blob_key(id)), shelf, -bytes)
  if cached_as and string.find(redis.call('GET', key_of('cache', cached_as)) or '', id, 1, true) then
    cache_drop(cached_as)
  end
  redis.call('UNLINK', blob_key(id))
end

-- Returns { id, size, number of slices, first slice }, or an empty list if there is no such blob.
local function describe_blob(id)
  if not id or not has_blob(id) then return {} end
  return { id, unpack(redis.call('HMGET', blob_key(id), 'size', 'slices', 0)) }
end
