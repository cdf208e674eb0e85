"""The one way to a key in Redis. `lua/shared/keys.lua` lists them all, and has the twins of these functions."""

PREFIX = "saltus"
DEFAULT_DESK = "default"


def key_of(*parts: str) -> str:
    return ":".join((PREFIX, *parts))


def desk_key(desk: str, *parts: str) -> str:
    """Returns a key that is one desk's. The default desk has those that were in use before there were desks."""
    return key_of(*parts) if desk == DEFAULT_DESK else key_of("desk", desk, *parts)
