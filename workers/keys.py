"""The one way to a key in Redis. `lua/shared/keys.lua` lists them all, and its `key_of` is this one's twin."""

from typing import NamedTuple, Self

PREFIX = "saltus"


def key_of(*parts: str) -> str:
    return ":".join((PREFIX, *parts))


class RecordKeys(NamedTuple):
    """Where one stored record is. Scripts are handed these, and make none of them."""

    record: str
    past: str
    days: str
    names: str
    """Those of its whole collection."""

    @classmethod
    def of(cls, collection: str, name: str) -> Self:
        record, past, days = (key_of(part, collection, name) for part in ("stored", "past", "days"))
        return cls(record, past, days, key_of("index", collection))
