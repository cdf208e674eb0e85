"""Scripts: any term sheet, written as events or made from a template."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from saltus.contracts.schedules import Schedule
from saltus.contracts.scripts import Event, Script
from saltus.errors import InvalidRequest
from saltus.market import Market
from saltus.products.product import Product
from saltus.products.schedules import is_listed
from saltus.products.script.resolve import EndedScript, resolve_script
from saltus.products.script.templates import check_script, schedules_of_events, written_out
from saltus.programs.names import names_read, underlyings_named

_NOTE = Script(
    maturity=1.0,
    amount=100.0,
    terms={"initial": 100.0, "coupon": 0.02},
    state={"knocked": 0.0},
    events=[
        Event(on=6, do="if price <= 0.75 * initial: knocked = 1"),
        Event(on=3, do="if price >= 0.9 * initial: pay(amount * coupon)"),
        Event(on="maturity", do="pay(amount * (min(1, price / initial) if knocked else 1))"),
    ],
)
_TARGET = Script(
    maturity=1.0,
    amount=100.0,
    state={"gained": 0.0},
    events=[Event(on=3, do="pay(price - 95)\ngained += max(price - 95, 0)\nif gained >= 20: end()")],
)


def _written_out_if_it_can_be(terms: Script) -> Script:
    with suppress(InvalidRequest):
        return written_out(terms)
    return terms


class _Scripted(Product[Script]):
    """A script's schedules lie within its fields, and it alone knows which of its terms are prices."""

    def schedules_in(self, terms: Script) -> dict[str, Schedule]:
        terms = _written_out_if_it_can_be(terms)
        stated = {f"events.{place}.on": event.on for place, event in enumerate(terms.events or ())}
        stated |= {f"schedules.{name}": dates for name, dates in terms.schedules.items()}
        return {field: dates for field, dates in stated.items() if not isinstance(dates, str)}

    def with_schedules(self, terms: Script, changes: Mapping[str, Schedule]) -> Script:
        events = terms.events and [
            event.model_copy(update={"on": changes.get(f"events.{place}.on", event.on)})
            for place, event in enumerate(terms.events)
        ]
        schedules = {name: changes.get(f"schedules.{name}", dates) for name, dates in terms.schedules.items()}
        return terms.model_copy(update={"events": events, "schedules": schedules})

    def after_split(self, terms: Script, ratio: float) -> Script:
        return terms.model_copy(update={"price_multiple": terms.price_multiple * ratio})

    def underlyings_named(self, terms: Script) -> tuple[str, ...]:
        with suppress(InvalidRequest):  # the check of the script says what is wrong
            return underlyings_named(tuple(event.do for event in terms.events or ()))
        return ()

    def reads_own_price(self, terms: Script) -> bool:
        return "price" in names_read(tuple(event.do for event in written_out(terms).events or ()))

    def after_members_split(self, terms: Script, name: str, ratio: float) -> Script:
        terms = super().after_members_split(terms, name, ratio)
        if name not in self.underlyings_named(terms):
            return terms
        multiples = terms.price_multiples | {name: terms.price_multiples.get(name, 1.0) * ratio}
        return terms.model_copy(update={"price_multiples": multiples})


def _needs_start_date(terms: Script) -> bool:
    try:
        terms = written_out(terms)
        is_on_listed_dates = all(on is None or is_listed(on) for _, on in schedules_of_events(terms))
        return not is_on_listed_dates or "years" in names_read(tuple(event.do for event in terms.events or ()))
    except InvalidRequest:  # such as for a stored template, which is not at hand
        return True


def _ended(terms: Script, day: date, market: Market) -> Script:
    return EndedScript.model_construct(**vars(terms), ended_on=day)


PRODUCTS = (
    _Scripted(
        "script",
        resolve_script,
        examples={"script": _NOTE, "script whose state follows the price": _TARGET},
        check=check_script,
        is_per_share=lambda terms: False,
        may_cost_less_than_nothing=True,
        needs_start_date=_needs_start_date,
        ended_early=_ended,
    ),
)
