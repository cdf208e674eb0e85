-- Texts: requests and results. One is named after a hash of it and its desk, and is deleted with the last job or run that holds it.

local function text_key(id)
  return key_of('text', id)
end

local function has_text(id)
  return redis.call('EXISTS', text_key(id)) == 1
end

-- Stores a text that workers/texts.py has staged, unless it is there already. Returns its id, which is empty if the
-- description is. The caller must then hold it.
local function keep_text(description, first_slice, desk, shelf)
  if description == '' then return '' end
  local text = cjson.decode(description)
  local key = text_key(text.id)
  if has_text(text.id) then
    redis.call('UNLINK', text.staging_key)
    return text.id
  end
  if text.slices > 1 then
    assert(redis.call('HLEN', text.staging_key) == text.slices - 1, 'some slices of a text were lost')
    redis.call('RENAME', text.staging_key, key)
    redis.call('PERSIST', key)
  end
  redis.call('HSET', key, 0, first_slice, 'slices', text.slices, 'size', text.size,
    'stored_bytes', text.stored_bytes, 'desk', desk, 'shelf', shelf)
  add_bytes(desk, shelf, text.stored_bytes)
  return text.id
end

local function move_text(id, shelf)
  if not id or not has_text(id) then return end
  local desk, before, bytes = desk_of(text_key(id)), unpack(redis.call('HMGET', text_key(id), 'shelf', 'stored_bytes'))
  add_bytes(desk, before, -bytes)
  add_bytes(desk, shelf, bytes)
  redis.call('HSET', text_key(id), 'shelf', shelf)
end

-- Deletes the staged slices of a text that is not going to be kept.
local function discard_staged(description)
  if description ~= '' then redis.call('UNLINK', cjson.decode(description).staging_key) end
end

-- Writes a text's id in a field of a job or a run, which so holds it.
local function hold_text(holder_key, field, id)
  if id == '' then return end
  redis.call('HSET', holder_key, field, id)
  redis.call('HINCRBY', text_key(id), 'holders', 1)
end

local function release_text(id)
  if not id or not has_text(id) then return end
  if redis.call('HINCRBY', text_key(id), 'holders', -1) > 0 then return end
  local shelf, bytes, cached_as = unpack(redis.call('HMGET', text_key(id), 'shelf', 'stored_bytes', 'cached_as'))
  add_bytes(desk_of(text_key(id)), shelf, -bytes)
  if cached_as and string.find(redis.call('GET', key_of('cache', cached_as)) or '', id, 1, true) then
    cache_drop(cached_as)
  end
  redis.call('UNLINK', text_key(id))
end

-- Returns { id, size, number of slices, first slice }, or an empty list if there is no such text.
local function describe_text(id)
  if not id or not has_text(id) then return {} end
  return { id, unpack(redis.call('HMGET', text_key(id), 'size', 'slices', 0)) }
end
