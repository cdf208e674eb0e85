"""What everything kept in Redis rests on: connections, keys, Lua scripts, blobs, desks and durability."""
