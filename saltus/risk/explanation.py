"""The work that a profit needs: each earlier position is paired with today's trade of its id, and retraced."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from saltus.batch.failures import attempt
from saltus.contracts.books import Position
from saltus.contracts.results import TradeFailure
from saltus.laws.cache import TableStore
from saltus.market.world import Underlying, World
from saltus.planning.held_baskets import basket_world
from saltus.planning.positions import Held
from saltus.planning.risk import RiskPlan
from saltus.products import resolve
from saltus.risk.batches import batches
from saltus.risk.booked import Booked, Edit, booked_by, edit_of, is_repriced, is_split_twice
from saltus.risk.cash import paid_since
from saltus.risk.retracing import Retraced, Retracing, Trail
from saltus.risk.revaluation import Limit, Revaluation, UnitFigures
from saltus.risk.states import RunWorlds

STEPS = 4
"""About how many times an earlier position is valued again."""

_KEPT_UNDERLYINGS = 4
_SPLIT_TWICE = TradeFailure(
    field="terms_as_of",
    message="It seems to be restated for a split that its dates say is still to be applied: give the day of its new terms",
)


class Finding(NamedTuple):
    """What the chunks found of one trade. It is stored as JSON."""

    id: str
    trail: Trail | None = None
    """Of the earlier position."""
    trail_failure: tuple[str, str] | None = None
    """The field and the message, if that could not be valued or its cash is not known. Any trail is then a stand-in."""
    paid: float = 0.0
    """What today's position has paid since its cash began to count, if that is to be booked."""
    yield_paid: float = 0.0
    paid_failure: tuple[str, str] | None = None

    @classmethod
    def by_id(cls, stored: Iterable[Sequence[Any]]) -> dict[str, "Finding"]:
        """Returns one finding for each trade. A trade may be in several chunks, of which each fills in its own fields."""
        found: dict[str, Finding] = {}
        for name, trail, *rest in stored:
            own, known = cls(name, Trail(*trail) if trail else None, *rest), found.get(name)
            filled = {field: value for field, value in own._asdict().items() if value}
            found[name] = known._replace(**filled) if known else own
        return found


class Explainer:
    """A position whose product is unchanged is retraced as today's is valued. The others are valued in chunks of their own."""

    def __init__(self, plan: RiskPlan) -> None:
        assert plan.earlier is not None
        self.earlier, self._plan = plan.earlier, plan.without_trades()
        self.booked = booked_by(plan.earlier)
        worlds = {name: attempt(plan.world, name) for name in plan.request.underlyings}
        self.edits = {
            trade.id: _edit(booked, trade, worlds.get(trade.marks_name))
            for trade in plan.trades
            if (booked := self.booked.get(trade.id)) and booked.value
        }
        """Of each of today's trades that the ledger has."""
        todays = {trade.id for trade in plan.trades}
        self.removed = [each for name, each in self.booked.items() if name not in todays]
        apart = self.removed + [self.booked[name] for name, edit in self.edits.items() if not edit.keeps_product]
        self._batches = [
            [apart[at] for at in own] for own in batches([each.trade for each in apart], STEPS, 0, plan.has_columns)
        ]
        self.batch_count = len(self._batches)
        self._retracing = lru_cache(_KEPT_UNDERLYINGS)(self._new_retracing)

    def _todays_world(self, book: int, name: str) -> World:
        """Returns today's world of a name. A basket that today's run cannot join is joined as that earlier book had it."""
        if name not in self._plan.baskets:
            return self._plan.world(name)
        if isinstance(today := attempt(self._plan.world, name), World):
            return today
        then = self.earlier.books[book]
        joined = {"correlations": then.correlations, "shared_jumps": then.shared_jumps}
        return basket_world(self._plan.request.model_copy(update=joined), name, self._plan.baskets[name])

    def _new_retracing(self, book: int, name: str) -> Retracing:
        today, then = self._todays_world(book, name), self.earlier.books[book]
        before: World | TradeFailure = today
        if name in then.underlyings:
            is_basket = name in self._plan.baskets
            before = (
                attempt(basket_world, then, name, today.underlyings)
                if is_basket
                else World({name: Underlying.of(then.underlyings[name])})
            )
        return Retracing(before if isinstance(before, World) else today, today, self._plan.question(today))

    def fault_in(self, trade: Position, world: World) -> TradeFailure | None:
        """Returns why today's trade cannot be right, given the earlier one."""
        is_edited = self.edits.get(trade.id, Edit.NOTHING).is_deal
        return _SPLIT_TWICE if is_edited and is_split_twice(self.booked[trade.id], trade, world) else None

    def held_since(self, trade: Position) -> date | None:
        """Returns the day from which a trade's cash counts, unless that is today."""
        if booked := self.booked.get(trade.id):
            is_redated = trade.trade_date and trade.trade_date != booked.trade.trade_date
            return trade.trade_date if is_redated else booked.account.held_since
        departure = self.earlier.departed.get(trade.id)
        return trade.trade_date or (departure.account.held_since if departure else None)

    def beside_today(
        self, valued: Sequence[tuple[Position, Held, UnitFigures]], world: World, tables: TableStore, limit: Limit
    ) -> list[Finding]:
        """Returns what can be found of today's trades on one underlying, given their positions and their figures."""
        kept, findings = [], []
        for trade, position, unit in valued:
            edit = self.edits.get(trade.id)
            if edit and edit.keeps_product:
                kept.append(Retraced(self.booked[trade.id], unit, self._plan.seed_of(trade), is_aged=False))
            if edit in (None, Edit.EVENTS) or (edit and is_repriced(self.booked[trade.id], trade, edit)):
                found = attempt(self._paid_from_its_start, trade, position, world)
                findings.append(found if isinstance(found, Finding) else Finding(trade.id, paid_failure=_pair(found)))
        return findings + self._retraced(kept, tables, limit)

    def _paid_from_its_start(self, trade: Position, position: Held, world: World) -> Finding:
        today = world.base.marks.market.valuation_date
        if today is None:
            return Finding(trade.id)
        since = self.held_since(trade) or today
        if trade.id in self.edits:  # an exercise may be entered late, for a day before the first run
            return Finding(trade.id, paid=paid_since(position, world, min(since, trade.ended_on or since)))
        shares = position.quantity * resolve(position.terms, world).shares_held if since < today else 0.0
        of_yield = shares * world.base.market.yield_over((today - since).days)
        return Finding(trade.id, paid=paid_since(position, world, since), yield_paid=of_yield)

    def compute(self, batch: int, tables: TableStore, limit: Limit) -> list[Finding]:
        """Returns what can be found of some earlier positions that today's book has removed, or changed the product of."""
        booked = self._batches[batch]
        units = attempt(self._todays_units, booked, tables, limit)
        retraced, findings = [], []
        for each, unit in zip(booked, [units] * len(booked) if isinstance(units, TradeFailure) else units, strict=True):
            if isinstance(unit, UnitFigures):
                retraced.append(Retraced(each, unit, self._plan.seed_of(each.trade), is_aged=True))
            else:
                cash = attempt(lambda own: self._retracing(own.book, own.trade.marks_name).cash_alone(own), each)
                findings.append(
                    Finding(each.trade.id, Trail.unknown(each, cash if isinstance(cash, float) else 0.0), _pair(unit))
                )
        return findings + self._retraced(retraced, tables, limit)

    def _todays_units(self, booked: list[Booked], tables: TableStore, limit: Limit) -> list[UnitFigures | TradeFailure]:
        name = booked[0].trade.marks_name
        world = self._todays_world(booked[0].book, name)
        valuer = Revaluation(RunWorlds.alone(world), self._plan.question(world).price_alone(), tables, limit)
        positions = [attempt(self._retracing(each.book, name).position, each, is_aged=True) for each in booked]
        return valuer.units(positions, [self._plan.seed_of(each.trade) for each in booked])

    def _retraced(self, retraced: Sequence[Retraced], tables: TableStore, limit: Limit) -> list[Finding]:
        by_book: dict[int, list[Retraced]] = defaultdict(list)
        for each in retraced:
            by_book[each.booked.book].append(each)
        findings = []
        for book, own in by_book.items():
            retracing = attempt(self._retracing, book, own[0].booked.trade.marks_name)
            trails = (
                [retracing] * len(own) if isinstance(retracing, TradeFailure) else retracing.trails(own, tables, limit)
            )
            findings += [
                Finding(booked.trade.id, trail)
                if isinstance(trail, Trail)
                else Finding(booked.trade.id, Trail.unknown(booked), _pair(trail))
                for (booked, *_), trail in zip(own, trails, strict=True)
            ]
        return findings


def _edit(booked: Booked, trade: Position, world: World | TradeFailure | None) -> Edit:
    """A trade with no sound marks fails, so its edit does not matter."""
    edit = attempt(edit_of, booked, trade, world) if isinstance(world, World) else Edit.NOTHING
    return edit if isinstance(edit, Edit) else Edit.TERMS


def _pair(failure: TradeFailure) -> tuple[str, str]:
    return failure.field, failure.message
