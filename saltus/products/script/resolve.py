"""From a script and its closes so far to its trade."""

import math
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from saltus.claims.linear import CashFlow, Linear
from saltus.claims.script_claim import ScriptClaim
from saltus.claims.trade import Payment, Trade
from saltus.contracts.results import Notice, TemplateUsed
from saltus.contracts.scripts import Script
from saltus.contracts.status import Status
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.numerics.arrays import Array
from saltus.products.schedules import Life, observe_dates
from saltus.products.script.templates import schedules_of_events, written_out
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.interpreter import Interpreter, Right
from saltus.programs.names import lists_by_date, names_read, underlyings_named
from saltus.programs.operations import ALIVE, FIRST_VARIABLE, HOLDER, PAID, READ_THE_PRICE, Code, Program

_KNOCKED_IN = ("knocked", "knocked_in")  # a variable of the state by one of these names gives the trade that status
_REPAID = 0.5  # of the amount: a script that ends itself is called if it then pays more, and otherwise knocked out


class EndedScript(Script):
    """A script that a party has chosen to end."""

    ended_on: date


class _Calendar(NamedTuple):
    """All of a script's dates."""

    days: list[date]
    """Those that are past."""
    times: Array
    """Those, then today if it is one, and then the rest: in years from now."""
    places: list[Array]
    """For each event, its dates' places among them."""

    @property
    def done(self) -> int:
        return int((self.times <= TODAY).sum())


def _calendar(terms: Script, life: Life, market: Market) -> _Calendar:
    stated = schedules_of_events(terms)
    schedules = [observe_dates([life.maturity] if on is None else on, name, life, market) for name, on in stated]
    years_of = {day: market.years(day, "") for day in sorted({day for each in schedules for day in each.past})}
    by_event = [np.array([*map(years_of.get, each.past), *[0.0] * each.today, *each.future]) for each in schedules]
    for (name, _), own in zip(stated, by_event, strict=True):
        if not len(own):
            raise refusal(f"product.{name}", "It has no date: give one, or remove the event")
    times = np.unique(np.concatenate(by_event))
    times = times[np.diff(times, prepend=-np.inf) > TODAY]
    return _Calendar(list(years_of), times, [np.searchsorted(times, own - TODAY) for own in by_event])


def _program(terms: Script, calendar: _Calendar, life: Life) -> Program:
    texts = tuple(event.do for event in terms.events or ())
    if calendar.days and life.start_date is None and "years" in names_read(texts):
        raise refusal("product.start_date", "Some dates are past, and the script reads years: say when it started")
    events = list(map(Event, calendar.places, texts))
    years, is_shared = calendar.times - life.start, terms.template is not None
    members = {name: terms.price_multiples.get(name, 1.0) for name in underlyings_named(texts) if terms.basket}
    for name in sorted(terms.price_multiples.keys() - members.keys()):
        raise refusal(f"product.price_multiples.{name}", "No event reads it among a basket's prices: remove it")
    source = Source(years, events, terms.terms, terms.state, terms.amount, terms.price_multiple, is_shared, members)
    program = compiled(source)
    for name, readers in lists_by_date(texts).items():
        dates = max(len(calendar.places[event]) for event in readers)
        if np.size(terms.terms[name]) > dates:
            message = f"There are {dates} dates, past ones included, and {np.size(terms.terms[name])} numbers"
            raise refusal(f"product.terms.{name}", f"{message}: give one for each")
    return program


@dataclass
class _Past:
    """What a script has done, up to today's close."""

    state: tuple[float, ...]
    paid: dict[int, float] = field(default_factory=dict)
    """By date."""
    rights_today: list[Right] = field(default_factory=list)
    ended_as: Status | None = None


def _past(terms: Script, program: Program, calendar: _Calendar, market: Market) -> _Past:
    interpreter, past, known = Interpreter(program), _Past(program.state), market.known_closes(calendar.days)
    ended_on = terms.ended_on if isinstance(terms, EndedScript) else None
    for place, same_date in groupby(program.runs(before=calendar.done), lambda run: run.date):
        runs, day = list(same_date), calendar.days[place] if place < len(calendar.days) else None
        if day and day not in known and any(run.routine.has(*READ_THE_PRICE) for run in runs):
            market.close(day)  # it refuses. Later closes are not asked for, as the trade may have ended before them
        close = known.get(day, math.nan) if day else market.todays_close
        named = market.named_closes(program.names, day) if not math.isnan(close) else []
        interpreter.registers[PAID], interpreter.rights = 0.0, []
        with np.errstate(all="ignore"):
            for run in runs:
                interpreter.run(run, close, named)
        past.state, past.paid[place] = interpreter.state, interpreter.state[PAID]
        if not math.isfinite(past.state[ALIVE] + past.state[PAID] + sum(each.amount for each in interpreter.rights)):
            where = f"on {day}" if day else "today"
            raise refusal("product.events", f"What they do {where} is no number: look for a log, a root or a division")
        if ended_on and ended_on == (day or market.today) and interpreter.rights:
            side, past.paid[place], _ = _right_taken(interpreter.rights)
            past.ended_as = Status.EXERCISED if side == HOLDER else Status.CALLED
            return past
        past.rights_today = [] if day else interpreter.rights
        if not past.state[ALIVE]:
            past.ended_as = Status.CALLED if past.paid[place] > _REPAID * terms.amount else Status.KNOCKED_OUT
            break
    if ended_on and not (ended_on == market.today and market.days_to_close):
        raise refusal("ended_on", f"No one could choose to end it on {ended_on}: give a day on which a party could")
    return past


def _right_taken(rights: list[Right]) -> Right:
    if len({each.amount for each in rights}) > 1:
        cure = "in this trade's events, keep on that day only the right that was used"
        raise refusal("ended_on", f"It could be ended for more than one amount that day: {cure}")
    return rights[0]


def _unused_terms(terms: Script) -> tuple[Notice, ...]:
    read = names_read(tuple(event.do for event in terms.events or ()))
    unused = ", ".join(name for name in terms.terms if name not in read)
    return (Notice(code="unused_terms", message=f"No event reads {unused}: check the script."),) * bool(unused)


def resolve_script(terms: Script, life: Life, market: Market) -> Trade:
    terms = written_out(terms)
    calendar = _calendar(terms, life, market)
    program = _program(terms, calendar, life)
    past = _past(terms, program, calendar, market)
    trade = _what_is_left(terms, program, calendar, past, life, market)
    variables = dict(zip(terms.state, past.state[FIRST_VARIABLE:], strict=True))
    is_knocked_in = any(variables.get(name) for name in _KNOCKED_IN)
    return replace(
        trade,
        notional=terms.amount,
        warnings=_unused_terms(terms),
        status=past.ended_as or (Status.KNOCKED_IN if is_knocked_in else Status.LIVE),
        template=TemplateUsed(name=terms.template, version=terms.template_version) if terms.template else None,
    )


def _what_is_left(
    terms: Script, program: Program, calendar: _Calendar, past: _Past, life: Life, market: Market
) -> Trade:
    last, done, paid = len(calendar.times) - 1, calendar.done, dict(past.paid)
    payment_time = max(float(calendar.times[last]), 0.0) if terms.payment_date is None else life.payment
    left = program.from_date(done, (1.0, 0.0, *past.state[FIRST_VARIABLE:]))
    goes_on = not past.ended_as and left.has(Code.PAY)
    for right in reversed(past.rights_today if not goes_on else []):  # nothing is unknown, so each party takes its best
        paid[done - 1] = right.side * max(right.side * right.amount, right.side * paid[done - 1])

    flows = [CashFlow(payment_time, Linear(paid.pop(last)))] if terms.payment_date is not None and last in paid else []
    flows += [CashFlow(0.0, Linear(amount)) for place, amount in paid.items() if amount and place >= len(calendar.days)]
    payments = (Payment(day, paid[place]) for place, day in enumerate(calendar.days) if paid.get(place))
    trade = Trade(
        payment_time, cash_flows=tuple(flows), paid=tuple(each for each in payments if life.wants_payment_of(each.day))
    )
    if not goes_on:
        return trade
    claim = ScriptClaim(calendar.times[done:], left, market.spot, terms.amount)
    return replace(trade, claim=claim, rights_today=tuple(past.rights_today))
