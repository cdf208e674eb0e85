"""What users store by name: underlyings, portfolios and schedules. Nothing here expires."""

import zlib
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple, cast

from redis import Redis

from saltus.contracts.results import Answer
from saltus.contracts.risk import Marks, Portfolio, RiskRequest
from saltus.errors import refusal
from workers.scripts import FORMAT_VERSION, lua_script
from workers.texts import COMPRESSION

Collection = Literal["underlyings", "portfolios", "schedules"]


class NotStored(LookupError):
    """The collection has no record of that name."""

    def __init__(self, collection: Collection) -> None:
        super().__init__(collection)
        self.collection = collection


class Entry(Answer):
    name: str
    """The name that it is stored under."""
    updated_at: datetime
    """When it was last stored."""


class Timing(NamedTuple):
    """When a schedule fires."""

    rule: str
    """Its cron and its time zone."""
    first_fire_timestamp: float
    """Its next fire time if the rule is new, in seconds since the epoch."""


class RecordStore:
    """Keeps JSON documents in Redis, by collection and name."""

    def __init__(self, redis: Redis, on_read: Callable[[int], None] = lambda size: None) -> None:
        """`on_read` is told the size in bytes of each record, before that is unpacked."""
        self._redis = redis
        self._on_read = on_read
        self._put_script = redis.register_script(lua_script("put_record"))
        self._remove_script = redis.register_script(lua_script("remove_record"))

    def put(self, collection: Collection, name: str, body: str, timing: Timing | None = None) -> Entry:
        """Stores a record, in place of any of the same name. Only a schedule has a timing."""
        text = body.encode()
        arguments: list[str | bytes | float] = [collection, name, zlib.compress(text, COMPRESSION), len(text)]
        if timing:
            arguments += timing
        stored_at = self._put_script(args=arguments)
        return Entry(name=name, updated_at=datetime.fromtimestamp(float(stored_at), UTC))

    def get(self, collection: Collection, name: str) -> bytes:
        """Returns a record's JSON, or raises NotStored."""
        bodies = self._read_many(collection, [name])
        if name not in bodies:
            raise NotStored(collection)
        return bodies[name]

    def remove(self, collection: Collection, name: str) -> None:
        """Deletes a record, or raises NotStored."""
        if not self._remove_script(args=[collection, name]):
            raise NotStored(collection)

    def entries(self, collection: Collection) -> list[Entry]:
        """Returns an entry for each record in the collection, sorted by name."""
        reply = self._redis.zrange(f"saltus:index:{collection}", 0, -1, withscores=True)
        index = cast(list[tuple[bytes, float]], reply)
        return [
            Entry(name=name.decode(), updated_at=datetime.fromtimestamp(stored_at, UTC))
            for name, stored_at in sorted(index)
        ]

    def snapshot(self, request: RiskRequest, today: date) -> RiskRequest:
        """Returns the request with its stored trades and marks written in, so that later edits cannot reach its run.

        A request that has no date and uses stored marks is dated `today`.
        """
        portfolio = request.portfolio
        if isinstance(portfolio, str):
            portfolio = self._read_portfolio(portfolio)
        stored_marks = self._read_marks(_underlyings_without_marks(request, portfolio))
        run_date = request.date
        if run_date is None and stored_marks:
            run_date = today
        underlyings = stored_marks | request.underlyings
        return request.model_copy(update={"portfolio": portfolio, "underlyings": underlyings, "date": run_date})

    def _read_portfolio(self, name: str) -> Portfolio:
        bodies = self._read_many("portfolios", [name])
        if name not in bodies:
            raise refusal("portfolio", f"No portfolio is stored as {name!r}: store it, or give its trades")
        return Portfolio.model_validate_json(bodies[name])

    def _read_marks(self, names: Iterable[str]) -> dict[str, Marks]:
        bodies = self._read_many("underlyings", list(names))
        return {name: Marks.model_validate_json(body) for name, body in bodies.items()}

    def _read_many(self, collection: Collection, names: list[str]) -> dict[str, bytes]:
        """Returns the JSON of those of the records that exist, by name, all as of one instant."""
        with self._redis.pipeline() as transaction:
            for name in names:
                transaction.hmget(f"saltus:stored:{collection}:{name}", ["format", "packed", "size", "body"])
            replies = transaction.execute()
        bodies = {}
        for name, (format_version, packed, size, plain) in zip(names, replies, strict=True):
            if not format_version:
                continue
            if int(format_version) > FORMAT_VERSION:
                raise refusal(collection, f"{name!r} was stored by a later release: upgrade, or store it again")
            self._on_read(len(plain) if plain else int(size))
            bodies[name] = plain or zlib.decompress(packed)  # it is plain until the migration has reached it
        return bodies


def _underlyings_without_marks(request: RiskRequest, portfolio: Portfolio) -> set[str]:
    """Returns the underlyings that a trade or a shock names, and whose marks the request does not give."""
    named = {trade.underlying for trade in portfolio.trades}
    for scenario in request.scenarios:
        named.update(shock.underlying for shock in scenario.shocks if shock.underlying)
    return named - request.underlyings.keys()
