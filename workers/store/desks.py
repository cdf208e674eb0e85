"""A desk is a team that shares records and jobs. Code that reads or writes them is given a `Desk`, and reaches no other's."""

from typing import NamedTuple, Self

from redis import Redis

from workers.settings import MEGABYTE, Settings
from workers.store.connections import connect
from workers.store.keys import DEFAULT_DESK, desk_key


class DeskFull(Exception):
    """The desk has stored as many bytes as the settings allow."""


class RecordKeys(NamedTuple):
    """The keys in Redis of one stored record. Scripts are handed these, and build none themselves."""

    desk: str
    record: str
    past: str
    days: str
    names: str
    """The key of the index of all names in its collection."""
    schedule_id: str
    """Empty unless it is a schedule."""


class Desk(NamedTuple):
    settings: Settings
    name: str = DEFAULT_DESK

    @property
    def redis(self) -> Redis:
        return connect(self.settings)

    def keys_of(self, collection: str, name: str) -> RecordKeys:
        record, past, days = (desk_key(self.name, part, collection, name) for part in ("stored", "past", "days"))
        schedule_id = self.schedule_id(name) if collection == "schedules" else ""
        return RecordKeys(self.name, record, past, days, desk_key(self.name, "index", collection), schedule_id)

    def schedule_id(self, name: str) -> str:
        """Returns an id for one of its schedules that is unique across desks. No name holds a line break."""
        return name if self.name == DEFAULT_DESK else f"{self.name}\n{name}"

    @classmethod
    def of_schedule(cls, settings: Settings, schedule_id: str) -> tuple[Self, str]:
        """Returns a schedule's desk, and its name."""
        desk, _, name = schedule_id.rpartition("\n")
        return cls(settings, desk or DEFAULT_DESK), name

    def is_full(self) -> bool:
        """Returns whether its records and its kept runs take more than they may."""
        sizes = self.redis.hmget(desk_key(self.name, "text-bytes"), ["records", "kept"])
        return sum(int(size or 0) for size in sizes) > self.settings.max_stored_megabytes * MEGABYTE
