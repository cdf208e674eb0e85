"""Connections that follow Redis's primary, as its Sentinels name it.

redis-py's own ask only when they connect. So they stay with a primary that has been replaced and does not know it.
"""

import asyncio
import time
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel

_SCHEME = "+sentinel://"
_DEFAULT_PORT = 26379
_TIMEOUT_SECONDS = 0.3  # for one Sentinel, before the next is asked
_FRESH_SECONDS = 1.0  # for which their answer is believed
_OWN_OPTIONS = ("sentinel_username", "sentinel_password")


def is_sentinel_url(url: str) -> bool:
    return _SCHEME in url.partition("//")[0] + "//"


def server_url(url: str) -> str:
    """Returns the URL of the primary itself, with a stand-in for its host. Raises ValueError if it names no service."""
    parts = urlsplit(url)
    service, _, database = parts.path.strip("/").partition("/")
    if not service:
        raise ValueError("Name the Sentinels' service, as in redis+sentinel://host:26379,other:26379/service")
    user = "".join(parts.netloc.rpartition("@")[:2])
    query = urlencode([(name, value) for name, value in parse_qsl(parts.query) if name not in _OWN_OPTIONS])
    return f"{parts.scheme.partition('+')[0]}://{user}primary/{database}?{query}"


class Primary:
    """Asks the Sentinels for the address of one service's primary, and remembers the answer for a second."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        hosts = [urlsplit(f"//{each}") for each in parts.netloc.rpartition("@")[2].split(",")]
        query = dict(parse_qsl(parts.query))
        options: dict[str, Any] = {name.removeprefix("sentinel_"): query.get(name) for name in _OWN_OPTIONS}
        options |= {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        if parts.scheme.startswith("rediss"):
            options |= {"ssl": True, **{name: value for name, value in query.items() if name.startswith("ssl_")}}
        addresses = [(host.hostname or "", host.port or _DEFAULT_PORT) for host in hosts]
        self._sentinels = Sentinel(addresses, sentinel_kwargs=options | {"retry": Retry(NoBackoff(), 0)})
        self._service = unquote(parts.path.strip("/").partition("/")[0])
        self._address: tuple[str, int] | None = None
        self._asked_at = -_FRESH_SECONDS

    @property
    def is_fresh(self) -> bool:
        return self._address is not None and time.monotonic() - self._asked_at < _FRESH_SECONDS

    def address(self) -> tuple[str, int]:
        """Returns what the Sentinels say, or last said. Raises ConnectionError if they never have."""
        if not self.is_fresh:
            self._asked_at = time.monotonic()  # so that other threads go on meanwhile
            try:
                self._address = self._sentinels.discover_master(self._service)
            except MasterNotFoundError:
                if self._address is None:
                    raise
            self._asked_at = time.monotonic()
        assert self._address
        return self._address

    def is_settled(self) -> bool:
        """Returns whether most Sentinels answer, and all that do name one primary and are not replacing it."""
        states: list[Any] = []
        for sentinel in self._sentinels.sentinels.copy():
            with suppress(redis.RedisError):
                states.append(sentinel.sentinel_master(self._service))
        named = {(state["ip"], state["port"]) for state in states}
        if 2 * len(states) <= len(self._sentinels.sentinels) or len(named) > 1:
            return False
        self._address, self._asked_at = named.pop(), time.monotonic()
        return not any("failover_in_progress" in state["flags"] for state in states)

    def forget_address(self) -> None:
        """Has the next call of `address` ask the Sentinels again."""
        self._asked_at = -_FRESH_SECONDS


primary_of = cache(Primary)


def _replaced() -> redis.ReadOnlyError:
    """Returns the error that a replica gives for a write. Nothing has been sent, so the client reconnects and retries."""
    return redis.ReadOnlyError("The Sentinels name another primary")


class Connection(redis.Connection):
    def __init__(self, sentinel_url: str, **options: Any) -> None:
        self._primary = primary_of(sentinel_url)
        super().__init__(**options)  # type: ignore[no-untyped-call]

    def connect_check_health(self, *arguments: Any, **options: Any) -> None:
        if not self.is_connected:
            self._primary.forget_address()
            self.host, self.port = self._primary.address()
        super().connect_check_health(*arguments, **options)

    def send_packed_command(self, *arguments: Any, **options: Any) -> None:
        if self.is_connected and self._primary.address() != (self.host, self.port):
            self.disconnect()  # type: ignore[no-untyped-call]
            raise _replaced()
        super().send_packed_command(*arguments, **options)  # type: ignore[no-untyped-call]


class AsyncConnection(redis.asyncio.Connection):
    def __init__(self, sentinel_url: str, **options: Any) -> None:
        self._primary = primary_of(sentinel_url)
        super().__init__(**options)

    async def _address(self) -> tuple[str, int]:
        return self._primary.address() if self._primary.is_fresh else await asyncio.to_thread(self._primary.address)

    async def connect_check_health(self, *arguments: Any, **options: Any) -> None:
        if not self.is_connected:
            self._primary.forget_address()
            self.host, self.port = await self._address()
        await super().connect_check_health(*arguments, **options)

    async def send_packed_command(self, *arguments: Any, **options: Any) -> None:
        if self.is_connected and await self._address() != (self.host, self.port):
            await self.disconnect(nowait=True)
            raise _replaced()
        await super().send_packed_command(*arguments, **options)


class SSLConnection(Connection, redis.SSLConnection):
    pass


class AsyncSSLConnection(AsyncConnection, redis.asyncio.SSLConnection):
    pass


FOLLOWING: dict[type, type] = {
    redis.Connection: Connection,
    redis.SSLConnection: SSLConnection,
    redis.asyncio.Connection: AsyncConnection,
    redis.asyncio.SSLConnection: AsyncSSLConnection,
}
"""For each class of connection, the one that follows the primary."""
