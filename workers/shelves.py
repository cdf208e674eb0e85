"""What users store by name: underlyings, portfolios and schedules. Nothing here expires."""

import asyncio
from collections.abc import Iterable
from datetime import UTC, date, datetime
from typing import Any, Literal

from redis.asyncio import Redis

from saltus.contracts.results import Answer
from saltus.contracts.risk import Marks, Portfolio, RiskRequest
from saltus.errors import refusal
from workers.connections import FORMAT, script

Shelf = Literal["underlyings", "portfolios", "schedules"]


class NotStored(LookupError):
    pass


class Entry(Answer):
    name: str
    """As it was stored."""
    updated_at: datetime
    """When it was last stored."""


class Shelves:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._put, self._remove = (redis.register_script(script(name)) for name in ("put", "remove"))

    async def put(self, shelf: Shelf, name: str, body: str, *timing: str | float) -> Entry:
        stamp = await self._put(args=[shelf, name, body, *timing])
        return Entry(name=name, updated_at=datetime.fromtimestamp(float(stamp), UTC))

    async def remove(self, shelf: Shelf, name: str) -> None:
        if not await self._remove(args=[shelf, name]):
            raise NotStored(shelf)

    async def entries(self, shelf: Shelf) -> list[Entry]:
        found: Any = await self._redis.zrange(f"saltus:index:{shelf}", 0, -1, withscores=True)
        return [Entry(name=name.decode(), updated_at=datetime.fromtimestamp(at, UTC)) for name, at in sorted(found)]

    async def get(self, shelf: Shelf, name: str) -> bytes:
        if not (found := await self._read(shelf, [name])):
            raise NotStored(shelf)
        return found[name]

    async def _read(self, shelf: Shelf, names: Iterable[str]) -> dict[str, bytes]:
        """Those that exist, all as of one instant."""
        names, found = list(names), {}
        async with self._redis.pipeline() as reads:
            for name in names:
                reads.hmget(f"saltus:stored:{shelf}:{name}", ["format", "body"])
            for name, (version, body) in zip(names, await reads.execute(), strict=True):
                if body and int(version) > FORMAT:
                    raise refusal(shelf, f"{name!r} was stored by a later release: upgrade, or store it again")
                if body:
                    found[name] = body
        return found

    async def snapshot(self, request: RiskRequest, today: date) -> RiskRequest:
        """The request with the stored trades and marks written into it, so that later edits cannot reach its run."""
        book = request.portfolio
        if isinstance(book, str):
            if not (stored := await self._read("portfolios", [book])):
                raise refusal("portfolio", f"No portfolio is stored as {book!r}: store it, or give its trades")
            book = await asyncio.to_thread(Portfolio.model_validate_json, stored[book])
        shocked = {shock.underlying for each in request.scenarios for shock in each.shocks if shock.underlying}
        wanted = ({trade.underlying for trade in book.trades} | shocked) - request.underlyings.keys()
        marks = {
            name: Marks.model_validate_json(body) for name, body in (await self._read("underlyings", wanted)).items()
        }
        day = request.date or (today if marks else None)
        return request.model_copy(update={"portfolio": book, "underlyings": marks | request.underlyings, "date": day})
