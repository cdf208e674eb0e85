"""Which currency each underlying is in, and what a unit of that is worth in the run's."""

from collections.abc import Sequence
from typing import NamedTuple

from saltus.contracts.results import MOST_LISTED, Notice
from saltus.contracts.risk import Position, RiskRequest, Snapshot
from saltus.errors import refusal


class Currencies(NamedTuple):
    reported: str | None
    """That of the totals, if anything says."""
    of_underlying: dict[str, str | None]
    """Its marks' or, if those have none, its trades'."""
    rates: dict[str, float]
    """By underlying: what a unit of its currency is worth in the reported one."""
    warnings: list[Notice]


def currencies_of(run: RiskRequest | Snapshot, trades: Sequence[Position]) -> Currencies:
    """Returns the currencies of the underlyings that are held, or refuses to add up those that have no rate."""
    found: dict[str, str | None] = {}
    for trade in trades:
        if trade.underlying in run.underlyings and not found.get(trade.underlying):
            found[trade.underlying] = run.underlyings[trade.underlying].market.currency or trade.currency
    stated = sorted(filter(None, set(found.values())))
    if run.fx and not run.currency:
        raise refusal("currency", "Say which currency the rates of fx are in")
    if len(stated) > 1 and not run.currency:
        raise refusal("fx", f"The book is in {' and '.join(stated)}: give a currency to report in, and the others' fx")
    reported = run.currency or next(iter(stated), None)
    if run.fx.get(reported or "", 1.0) != 1:
        raise refusal(f"fx.{reported}", "A unit of the report's own currency costs 1: remove it")
    if missing := [name for name in stated if name != reported and name not in run.fx]:
        raise refusal("fx", f"Give the price in {reported} of one {' and of one '.join(missing)}")

    warnings = []
    if (unsaid := [name for name, currency in found.items() if not currency]) and (run.fx or len(stated) > 1):
        message = f"These marks have no currency, and are taken to be in {reported}: {', '.join(unsaid[:MOST_LISTED])}."
        warnings.append(Notice(code="currency_assumed", message=message))
    return Currencies(
        reported, found, {name: run.fx.get(currency or "", 1.0) for name, currency in found.items()}, warnings
    )
