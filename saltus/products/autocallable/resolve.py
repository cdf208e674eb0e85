"""From an autocallable's terms and its closes so far to its trade."""

from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.linear import CashFlow, Linear
from saltus.claims.trade import Payment, Trade
from saltus.contracts.products import Autocallable
from saltus.contracts.schedules import Schedule
from saltus.contracts.status import Status
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.numerics.arrays import Array
from saltus.products.autocallable.claim import AutocallableClaim, Memory, Note
from saltus.products.schedules import Life, Observations, observe_dates

_MOST_REMEMBERED = 120  # observations to come: with memory, the states and the work grow with their number
_ALWAYS_PAID = 1e-12  # as a share of the initial price: a coupon barrier that every price is above


class _Observed(NamedTuple):
    """What one observation did."""

    paid: float
    memory: Memory | None
    """None if the note was called."""


def _observe(note: Note, memory: Memory, place: int, price: float) -> _Observed:
    if (call := note.calls[place]) is not None and price >= call:
        return _Observed(note.amount + note.coupons_due(memory, place), None)
    if price >= note.coupon_barriers[place]:
        return _Observed(note.coupons_due(memory, place), memory._replace(missed=0))
    return _Observed(0.0, memory._replace(missed=memory.missed + 1) if note.has_memory else memory)


def _for_each(terms: Autocallable, field: str, count: int) -> list[Any]:
    """Returns a field's value on each observation."""
    given = getattr(terms, field)
    values = given if isinstance(given, list) else [given]
    if len(values) not in (1, count):
        message = f"There are {count} observations, past ones included, and {len(values)} of these"
        raise refusal(f"product.{field}", f"{message}: give one, or one for each")
    return values * (count // len(values))


def _note(terms: Autocallable, count: int) -> Note:
    coupons = [share * terms.amount for share in _for_each(terms, "coupon", count)]
    return Note(
        terms.amount,
        terms.initial,
        calls=[share and share * terms.initial for share in _for_each(terms, "autocall", count)],
        coupons=coupons,
        coupon_barriers=[
            max(each or 0, _ALWAYS_PAID) * terms.initial for each in _for_each(terms, "coupon_barrier", count)
        ],
        has_memory=terms.memory and any(coupons),
        knock_in=terms.knock_in and terms.knock_in * terms.initial,
    )


def _missed_after(days: list[date], terms: Autocallable, note: Note, market: Market) -> int | None:
    """Returns how many coupons are owed after these first observations, or None if the note has been called."""
    past = list(zip(days, note.calls, strict=False))
    known = market.known_closes(days)
    if any(call is not None and known.get(day, 0.0) >= call for day, call in past):
        return None
    if not past:
        return terms.missed_coupons or 0
    if terms.missed_coupons is None and terms.breached is None:  # nothing says that it is still alive
        market.closes([day for day, call in past if call is not None])
    return _owed(terms.missed_coupons, days, note, market) if note.has_memory else 0


def _owed(stated: int | None, days: list[date], note: Note, market: Market) -> int:
    """Returns how many coupons were missed since the last that was paid. A count that the history denies is refused."""
    missed, known = 0, market.known_closes(days)
    for place, day in reversed(list(enumerate(days))):
        if stated is not None and day not in known:
            missed = max(missed, stated)
            break
        if market.close(day) >= note.coupon_barriers[place]:
            break
        missed += 1
    if stated not in (None, missed):
        raise refusal("product.missed_coupons", "The history shows another count: correct it, or remove it to use that")
    return missed


def _missed_since(missed: int, days: list[date], note: Note, life: Life, market: Market) -> int:
    """Returns how many coupons are owed after the past observations, when so many were before those that are wanted."""
    known = market.known_closes(days)
    for day, barrier in zip(days, note.coupon_barriers, strict=False):
        if day in known and life.wants_payment_of(day):
            missed = 0 if known[day] >= barrier else missed + 1
    return missed


def _payments(days: list[date], terms: Autocallable, note: Note, life: Life, market: Market) -> tuple[Payment, ...]:
    """Returns what the note paid on those of these past observations that are wanted."""
    earlier = [day for day in days if not life.wants_payment_of(day)]
    missed = _missed_after(earlier, terms, note, market) if earlier != days else None
    memory, paid = None if missed is None else Memory(False, missed), []
    for place, day in list(enumerate(days))[len(earlier) :]:
        if memory and (note.calls[place] is not None or any(note.coupons)):
            amount, memory = _observe(note, memory, place, market.close(day))
            paid += [Payment(day, amount)] if amount else []
    return tuple(paid)


def _has_knocked_in(terms: Autocallable, level: float | None, watched: Observations, market: Market) -> bool:
    """Returns whether it has by today's close."""
    if level is None:
        return False
    if watched.today and market.todays_close <= level:
        return True
    return watched.was_breached(terms.breached, lambda close: close <= level, market)


def _places(times: Array, among: Array) -> list[int]:
    places: list[int] = np.searchsorted(among, times - TODAY).tolist()
    return places


def resolve_autocallable(terms: Autocallable, life: Life, market: Market) -> Trade:
    observations = observe_dates(terms.observations, "observations", life, market, must_end_at_maturity=True)
    at_maturity: Schedule = [life.maturity]
    monitoring = at_maturity if terms.knock_in_monitoring is None else terms.knock_in_monitoring
    watched = observe_dates(monitoring, "knock_in_monitoring", life, market)
    note = _note(terms, len(observations.past) + observations.today + len(observations.future))
    if note.has_memory and len(observations.future) > _MOST_REMEMBERED:
        raise refusal("product.observations", f"With memory, at most {_MOST_REMEMBERED} may be to come: give fewer")

    paid = _payments(observations.past, terms, note, life, market)
    if terms.missed_coupons is not None and life.since and note.has_memory:  # it was stated on that day
        missed = _missed_since(terms.missed_coupons, observations.past, note, life, market)
        terms = terms.model_copy(update={"missed_coupons": missed})
    trade = _what_is_left(terms, note, observations, watched, life, market)
    return replace(trade, notional=terms.amount, paid=paid)


def _what_is_left(
    terms: Autocallable, note: Note, observations: Observations, watched: Observations, life: Life, market: Market
) -> Trade:
    done = len(observations.past) + observations.today
    missed = _missed_after(observations.past, terms, note, market)
    if missed is None:
        return Trade(life.payment, status=Status.CALLED)
    before = Memory(knocked_in=False, missed=missed)
    today = _observe(note, before, done - 1, market.todays_close) if observations.today else None
    paid_today, memory = today or _Observed(0.0, before)
    if memory is None:
        return replace(
            Trade.paying(Linear(paid_today), life.payment if life.matures_today else 0.0), status=Status.CALLED
        )
    memory = memory._replace(knocked_in=_has_knocked_in(terms, note.knock_in, watched, market))
    status = Status.KNOCKED_IN if memory.knocked_in else Status.LIVE

    if life.matures_today:
        has_loss = memory.knocked_in and note.loss.in_the_money(market.spot)
        repaid = Linear.holding(note.loss.units, 0.0, paid_today) if has_loss else Linear(paid_today + note.amount)
        return replace(Trade.paying(repaid, life.payment), status=status)
    may_knock_in = note.knock_in is not None and not memory.knocked_in
    watched_times = watched.future if may_knock_in else np.empty(0)
    times = np.union1d(observations.future, watched_times)
    times = times[np.diff(times, prepend=0.0) > TODAY]
    to_come = {date: place for place, date in enumerate(_places(observations.future, times), start=done)}
    claim = AutocallableClaim(times, note, memory, to_come, frozenset(_places(watched_times, times)))
    cash_flows = (CashFlow(0.0, Linear(paid_today)),) if paid_today else ()
    if not claim.events.triggers and not memory.knocked_in:  # it is a bond
        return Trade(life.payment, cash_flows=(*cash_flows, CashFlow(life.payment, Linear(note.amount))))
    return Trade(life.payment, claim, cash_flows, status=status)
