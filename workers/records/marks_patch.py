"""A JSON merge patch (RFC 7386) of an underlying's marks."""

from datetime import date
from typing import Any, NamedTuple

from pydantic import ConfigDict, Field, JsonValue

from saltus.contracts.base import Contract, Price
from saltus.contracts.books import Marks
from saltus.contracts.market import MAX_CLOSES, MAX_SPLITS, Split
from saltus.contracts.times import Day
from saltus.market.later import moved_on
from saltus.market.past import Past

_WITH_PILLARS = {"rate", "dividend_yield", "term_structure"}


class Patched(NamedTuple):
    marks: Marks
    """The patched marks. Their `history` has only the closes that the patch gives."""
    before: Marks
    past: Past
    """The stored marks and their past, less what the patch's nulls remove."""


class MarketPatch(Contract):
    """Any fields of a market. A null removes one."""

    model_config = ConfigDict(extra="allow")

    valuation_date: Day | None = None
    """If it moves on, the old spot becomes a close, passed pillars and `time_of_day` are dropped, and the forward rates
    are kept. A split that it passes divides the spot and the dividends to come, unless they are given."""
    history: dict[Day, Price | None] | None = Field(None, max_length=MAX_CLOSES)
    """Closes to add or to correct. A null for a day removes its close, and a null here removes them all."""
    splits: list[Split] | None = Field(None, max_length=MAX_SPLITS)
    """In place of those to come. One whose day has come is added to the past."""


class MarksPatch(Contract):
    """The fields of the marks that change. An object is merged into the stored one, and anything else replaces it."""

    market: MarketPatch = MarketPatch()
    """Such as a new `valuation_date` and `spot`. Null for `dividends` or `splits` also removes those of the past."""
    model: dict[str, JsonValue] = {}
    """Any fields of the model. To change its `type`, give null for each parameter that the new one lacks."""

    @property
    def valuation_date(self) -> date | None:
        return self.market.valuation_date

    @property
    def touches_the_past(self) -> bool:
        return bool(self._of_market().keys() & {"history", "dividends", "splits"})

    def _of_market(self) -> dict[str, Any]:
        return self.market.model_dump(mode="json", exclude_unset=True)

    def applied(self, marks: Marks, past: Past) -> Patched:
        """Applies the patch to stored marks and their past, or raises InvalidRequest."""
        changes = self._of_market()
        if changes.get("dividends", ()) is None:
            past = {day: known._replace(dividends=()) for day, known in past.items()}
            marks = marks.with_market(dividends=[])
        if changes.get("splits", ()) is None:
            past = {day: known._replace(split=None) for day, known in past.items()}
            marks = marks.with_market(splits=[])
        closes = self.market.history or {}
        removed = past.keys() if changes.get("history", ()) is None else {day for day in closes if closes[day] is None}
        past = past | {day: past[day]._replace(given_close=None, spot=None) for day in removed & past.keys()}

        then, now = marks.market.valuation_date, self.valuation_date
        later = moved_on(marks, now, self.market.splits or []) if then and now and now > then else marks
        base, surface = later.model_dump(mode="json"), later.market.surface
        if surface and isinstance(new := changes.get("surface", {}), dict):
            # New quotes are of the new spot. Those that stay keep their own, so that `sticky` applies to the move.
            quoted_at = surface.spot or (later.market.spot if "spot" in changes else None)
            base["market"]["surface"]["spot"] = None if "expiries" in new else quoted_at
        # A patch of part of a curve or a clock is of the one that the caller read.
        as_read = marks.model_dump(mode="json")
        for part, own in (("market", changes), ("model", self.model)):
            base[part] |= {name: as_read[part][name] for name in own.keys() & _WITH_PILLARS & as_read[part].keys()}
        return Patched(Marks.parse(_merged(base, {"market": changes, "model": self.model})), marks, past)


def _merged(target: Any, patch: Any) -> Any:
    """Returns a JSON value with a merge patch applied, as in section 2 of RFC 7386."""
    if not isinstance(patch, dict):
        return patch
    target = target if isinstance(target, dict) else {}
    changed = {name: _merged(target.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in (target | changed).items() if patch.get(name, ()) is not None}
