"""Connections to Redis that fail fast, and the Lua scripts that run on it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff

from saltus.version import ENGINE_VERSION
from workers.settings import Settings

TIMEOUT_SECONDS = 1.0
FORMAT = 1
"""Of every stored record."""

_SCRIPTS = Path(__file__).parent / "lua"
_FAIL_FAST: dict[str, Any] = {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}


def redis_url(settings: Settings) -> str:
    assert settings.redis_url, "the command line checks this"
    return settings.redis_url


def connect(settings: Settings) -> redis.Redis:
    return redis.Redis.from_url(redis_url(settings), retry=redis.retry.Retry(NoBackoff(), 0), **_FAIL_FAST)


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    retry = redis.asyncio.retry.Retry(NoBackoff(), 0)
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        redis_url(settings), max_connections=128, timeout=0.8 * TIMEOUT_SECONDS, retry=retry, **_FAIL_FAST
    )
    return redis.asyncio.Redis.from_pool(pool)


def script(*names: str) -> str:
    """Only what brings in something new is refused by a full Redis: work that was accepted must be able to end."""
    flags = "" if names[-1] in ("submit", "put") else " flags=allow-oom"
    parts = ((_SCRIPTS / f"{part}.lua").read_text() for part in ("common", *names))
    return "\n".join([f"#!lua{flags}", f"local FORMAT, ENGINE = {FORMAT}, '{ENGINE_VERSION}'", *parts])


def pairs(flat: list[bytes]) -> Iterator[tuple[str, str]]:
    """A hash, as Lua returns it."""
    return ((name.decode(), value.decode()) for name, value in zip(flat[::2], flat[1::2], strict=True))
