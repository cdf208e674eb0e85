"""Connections to Redis. They fail fast and never retry, so that the API can answer 503 at once when Redis is away."""

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff

from workers.settings import Settings

TIMEOUT_SECONDS = 1.0
"""The longest wait for Redis to accept a connection, or to reply."""

_MAX_CONNECTIONS = 128  # callers beyond this wait for a free connection; one that waits for a job holds none
_POOL_WAIT_SECONDS = 0.8 * TIMEOUT_SECONDS  # with a timeout after it, a call to a frozen Redis still fails within 2 s


def redis_url(settings: Settings) -> str:
    assert settings.redis_url, "the command line checks this"
    return settings.redis_url


def connect(settings: Settings) -> redis.Redis:
    """Returns a blocking client, which connects when it is first used."""
    return redis.Redis.from_url(
        redis_url(settings),
        retry=redis.retry.Retry(NoBackoff(), retries=0),
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
    )


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    """Returns an asyncio client with a pool of its own, which is closed with it."""
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        redis_url(settings),
        max_connections=_MAX_CONNECTIONS,
        timeout=_POOL_WAIT_SECONDS,
        retry=redis.asyncio.retry.Retry(NoBackoff(), retries=0),
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
    )
    return redis.asyncio.Redis.from_pool(pool)
