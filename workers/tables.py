"""CDF tables, shared by all the workers through Redis."""

from contextlib import suppress

from redis import Redis, RedisError

from workers.scripts import lua_script


class RedisTableCache:
    """A `saltus.TableCache` that shares the results' cache. It is only a cache, so trouble with Redis is a miss."""

    def __init__(self, redis: Redis, cache_bytes: int) -> None:
        self._cache_script = redis.register_script(lua_script("cache"))
        self._cache_bytes = cache_bytes

    def get(self, key: str) -> bytes | None:
        try:
            value: bytes | None = self._cache_script(args=[f"table:{key}"])
        except RedisError:
            return None
        return value

    def put(self, key: str, value: bytes) -> None:
        with suppress(RedisError):
            self._cache_script(args=[f"table:{key}", value, self._cache_bytes])
