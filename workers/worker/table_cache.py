"""CDF tables, shared by all the workers through Redis."""

from contextlib import suppress
from typing import cast

from redis import Redis, RedisError

from workers.store.scripts import run_script


class RedisTableCache:
    """A `saltus.TableCache` that shares the results' cache. It is only a cache, so trouble with Redis is a miss."""

    def __init__(self, redis: Redis, cache_bytes: int) -> None:
        self._redis = redis
        self._cache_bytes = cache_bytes

    def get(self, key: str) -> bytes | None:
        with suppress(RedisError):
            return cast(bytes | None, run_script(self._redis, "cache", f"table:{key}"))
        return None

    def put(self, key: str, value: bytes) -> None:
        with suppress(RedisError):
            run_script(self._redis, "cache", f"table:{key}", value, self._cache_bytes)
