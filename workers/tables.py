"""CDF tables, shared by all the workers through Redis."""

from contextlib import suppress

from redis import RedisError

from workers.connections import script
from workers.leases import Store


class SharedTables:
    """A `saltus.TableCache`. It is only a cache, so trouble with Redis is a miss."""

    def __init__(self, store: Store) -> None:
        self._script = store.redis.register_script(script("cache"))
        self._limit = int(store.settings.cache_megabytes * 2**20)

    def get(self, key: str) -> bytes | None:
        with suppress(RedisError):
            value: bytes | None = self._script(args=[f"table:{key}"])
            return value
        return None

    def put(self, key: str, value: bytes) -> None:
        with suppress(RedisError):
            self._script(args=[f"table:{key}", value, self._limit])
