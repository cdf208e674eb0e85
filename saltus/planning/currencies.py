"""Which currency each underlying is in, and what a unit of that is worth in the run's."""

from collections.abc import Sequence
from typing import NamedTuple

from saltus.contracts.books import Position
from saltus.contracts.ledger import Snapshot
from saltus.contracts.results import listed
from saltus.contracts.risk import RiskRequest, Shock
from saltus.errors import refusal
from saltus.market.factors import Kind
from saltus.planning.held_baskets import is_basket_name, underlyings_of


class Currencies(NamedTuple):
    reported: str | None
    """That of the totals, if anything says."""
    of_underlying: dict[str, str | None]
    """Its marks' or, if those have none, its trades'."""
    rates: dict[str, float]
    """By underlying: what a unit of its currency is worth in the reported one."""


def currencies_of(run: RiskRequest | Snapshot, trades: Sequence[Position]) -> Currencies:
    """Returns the currencies of the underlyings that are held."""
    found: dict[str, str | None] = {}
    for trade in trades:
        if (name := trade.marks_name) in run.underlyings and not found.get(name):
            found[name] = run.underlyings[name].market.currency or trade.currency
    reported = run.currency or min(filter(None, found.values()), default=None)
    for trade in (trade for trade in trades if is_basket_name(trade.marks_name) and trade.marks_name in found):
        for name in (name for name in underlyings_of(trade) if name in run.underlyings and name not in found):
            own = run.underlyings[name].market.currency or trade.currency
            found[name] = (
                own if own in (None, reported, *run.fx) else reported
            )  # a quanto needs no price of its member's
    return Currencies(reported, found, {name: run.fx.get(currency or "", 1.0) for name, currency in found.items()})


def currencies_shocked(currencies: Currencies, shock: Shock) -> set[str]:
    """Returns the currencies of the book whose price a shock moves. The report's own always costs 1."""
    kind, _, named = shock.field.partition(".")
    if kind != Kind.FX.value:
        return set()
    held = (own for name, own in currencies.of_underlying.items() if shock.underlying in (None, name))
    return {own for own in held if own and own != currencies.reported and named in ("", own)}


def shocked_rates(currencies: Currencies, shocks: Sequence[Shock]) -> dict[str, float]:
    """Returns `currencies.rates` after a scenario's shocks, or refuses one that leaves a currency no price."""
    rates = currencies.rates
    for shock in shocks:
        if moved := currencies_shocked(currencies, shock):
            factor, term = 1 + (shock.relative or 0.0), shock.absolute or 0.0
            rates = {
                name: rate * factor + term if currencies.of_underlying[name] in moved else rate
                for name, rate in rates.items()
            }
            if min(rates.values()) <= 0:
                raise refusal("fx", "A currency's price must stay above 0")
    return rates


def check_currencies(run: RiskRequest, currencies: Currencies) -> None:
    """Refuses to add up figures whose currency is not known, or has no rate."""
    stated, reported = sorted(filter(None, set(currencies.of_underlying.values()))), currencies.reported
    if run.fx and not run.currency:
        raise refusal("currency", "Say which currency the rates of fx are in")
    if len(stated) > 1 and not run.currency:
        raise refusal("fx", f"The book is in {' and '.join(stated)}: give a currency to report in, and the others' fx")
    if run.fx.get(reported or "", 1.0) != 1:
        raise refusal(f"fx.{reported}", "A unit of the report's own currency costs 1: remove it")
    if missing := [name for name in stated if name != reported and name not in run.fx]:
        raise refusal("fx", f"Give the price in {reported} of one {' and of one '.join(missing)}")
    unsaid = [name for name, currency in currencies.of_underlying.items() if not currency]
    if unsaid and (named := sorted({*stated, *run.fx})):
        message = f"The run has {' and '.join(named)}, and these marks have no currency: {listed(unsaid)}. Add it"
        raise refusal(f"underlyings.{unsaid[0]}.market.currency", message)
