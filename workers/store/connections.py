"""Connections to Redis. They fail fast, so that the API can answer 503 at once when Redis is away.

redis-py reads the URL, for every client. Only a command that a replica has refused is tried again, on a new connection:
after a failover, the same name or address leads to the new primary.
"""

import socket
from functools import cache
from types import ModuleType
from typing import Any

import redis
import redis.asyncio
import redis.asyncio.connection
import redis.asyncio.retry
import redis.connection
import redis.retry
from redis.backoff import NoBackoff

from workers.settings import Settings
from workers.store import sentinel

TIMEOUT_SECONDS = 1.0
"""The longest wait for Redis to accept a connection, or to reply, unless the URL says otherwise."""

_TIMEOUTS = {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}
_MAX_CONNECTIONS = 128  # callers beyond this wait for a free connection; one that waits for a job holds none
_MIN_CONNECTIONS = 2  # the API's subscription holds one for good
_POOL_WAIT_SECONDS = 0.8 * TIMEOUT_SECONDS  # with a timeout after it, a call to a frozen Redis still fails within 2 s
_POOL_OPTIONS = ("max_connections", "timeout")
# These only say in what shape a program wants its replies. A URL that is shared with another program may have them.
_REPLY_OPTIONS = ("decode_responses", "encoding", "encoding_errors", "legacy_responses")
# A worker that waits for a message sends nothing, and would never notice that its link has been cut.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 5000}
_OF_TCP = {
    "socket_keepalive": True,
    "socket_keepalive_options": {
        getattr(socket, name): value for name, value in _KEEP_ALIVE.items() if hasattr(socket, name)
    },
}


def _url(settings: Settings) -> str:
    assert settings.redis_url, "the command line checks this"
    return settings.redis_url


def _pool_options(connections: ModuleType, url: str) -> dict[str, Any]:
    """Returns the arguments of a connection pool. `connections` is redis-py's blocking module, or its asyncio one."""
    options: dict[str, Any] = {"max_connections": _MAX_CONNECTIONS, "timeout": _POOL_WAIT_SECONDS, **_TIMEOUTS}
    options |= {"connection_class": connections.Connection, **({} if url.startswith("unix") else _OF_TCP)}
    options |= connections.parse_url(sentinel.server_url(url) if sentinel.is_sentinel_url(url) else url)
    if sentinel.is_sentinel_url(url):
        options |= {"connection_class": sentinel.FOLLOWING[options["connection_class"]], "sentinel_url": url}
    options["max_connections"] = max(options["max_connections"], _MIN_CONNECTIONS)
    return {name: value for name, value in options.items() if name not in _REPLY_OPTIONS}


def connection_options(settings: Settings) -> dict[str, Any]:
    """Returns the arguments of one blocking connection, with its class as `connection_class`."""
    options = _pool_options(redis.connection, _url(settings))
    own = {name: value for name, value in options.items() if name not in _POOL_OPTIONS}
    return {"db": 0, **own}


def connect(settings: Settings) -> redis.Redis:
    """Returns this process's blocking client, which connects when it is first used. Threads may share it."""
    return _client(_url(settings))


@cache
def _client(url: str) -> redis.Redis:
    options = _pool_options(redis.connection, url)
    pool = redis.BlockingConnectionPool(retry=redis.retry.Retry(NoBackoff(), 1, (redis.ReadOnlyError,)), **options)  # type: ignore[no-untyped-call]
    return redis.Redis.from_pool(pool)


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    """Returns an asyncio client with a pool of its own, which is closed with it."""
    options = _pool_options(redis.asyncio.connection, _url(settings))
    pool = redis.asyncio.BlockingConnectionPool(
        retry=redis.asyncio.retry.Retry(NoBackoff(), 1, (redis.ReadOnlyError,)), **options
    )
    return redis.asyncio.Redis.from_pool(pool)


def url_error(settings: Settings) -> str | None:
    """Returns why redis-py cannot use the URL, or None if it can. It connects to nothing."""
    try:
        for pool in (connect(settings).connection_pool, connect_async(settings).connection_pool):
            pool.connection_class(**pool.connection_kwargs)
    except TypeError as error:
        return f"redis-py does not take the option {str(error).rpartition(' ')[2]} in this kind of URL: remove it"
    except (ValueError, redis.RedisError) as error:
        # An unescaped slash in a password makes the rest of it a port, which Python's message would repeat.
        return (
            "Its port is no number: percent-encode any / or # in the password" if "Port" in str(error) else str(error)
        )
    return None
