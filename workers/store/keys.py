"""Builds every key in Redis. `lua/shared/keys.lua` lists the keys, and has the same two functions in Lua."""

PREFIX = "saltus"
DEFAULT_DESK = "default"


def key_of(*parts: str) -> str:
    return ":".join((PREFIX, *parts))


def desk_key(desk: str, *parts: str) -> str:
    """Returns a key that belongs to one desk. The default desk's keys do not hold its name."""
    return key_of(*parts) if desk == DEFAULT_DESK else key_of("desk", desk, *parts)
