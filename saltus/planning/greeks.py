"""From the Greeks and buckets that are asked for to those that a method computes, and their tolerances."""

import math
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from saltus.claims.trade import Trade
from saltus.contracts.buckets import Buckets
from saltus.contracts.requests import Accuracy
from saltus.errors import refusal
from saltus.market import TODAY
from saltus.market.buckets import bucket_greek, nodes_of
from saltus.market.factors import Kind
from saltus.market.greeks import Greek
from saltus.market.named_greeks import (
    DESK_GREEKS,
    EVERY_PARAMETER,
    MINIMUM_VARIANCE_DELTA,
    Directions,
    InUnits,
    check_greek_names,
    spelt_out,
)
from saltus.market.world import World
from saltus.methods.core.method import ReportedGreek
from saltus.numerics.arrays import Array


class AskedGreeks(NamedTuple):
    """The Greeks of one request."""

    computed: tuple[Greek, ...]
    reported: tuple[ReportedGreek, ...]
    tolerances: dict[str, float]
    """By the names of those that are computed, in their units."""


def plan_greeks(
    names: Sequence[str], buckets: Buckets | None, accuracy: Accuracy, trade: Trade, world: World
) -> AskedGreeks:
    """Returns what to compute and to report, or refuses a name."""
    market, model = world.only.market.until(trade.maturity), world.only.model
    directions = Directions(market, model, world.discounting, trade.maturity, has_option=not trade.claim.is_empty)
    names = spelt_out(names, model)
    check_greek_names(names, model)
    computed, reported = {}, {}
    for name in (name for name in names if name != MINIMUM_VARIANCE_DELTA):
        of, factor, spot_power = DESK_GREEKS.get(name, InUnits(name, 1.0))
        computed[of] = directions.named(of)
        errors = directions.errors.get(of, {})
        computed |= {other: directions.named(other) for other in errors if other not in computed}
        reported[name] = ReportedGreek(name, of, factor * market.spot**spot_power, errors)
    for name, node in nodes_of(buckets, market).items():
        if greek := bucket_greek(name, node.factor, directions, *times_read(trade, node.factor.kind, directions)):
            computed[name] = greek
        reported[name] = ReportedGreek(name, name if greek else None, 1.0, directions.errors.get(name, {}), node)

    asked = spelt_out(list(accuracy.greek_tolerances), model)
    check_tolerances(asked, [*names, *(buckets.of if buckets else ())])
    return AskedGreeks(tuple(computed.values()), tuple(reported.values()), tolerances_of(reported.values(), accuracy))


def tolerances_of(reported: Iterable[ReportedGreek], accuracy: Accuracy) -> dict[str, float]:
    """Returns the tolerances of the Greeks that are computed. That of one parameter overrides that of `model.*`."""
    asked, tolerances = accuracy.greek_tolerances, dict[str, float]()
    for each in reported:
        of_every_parameter = asked.get(EVERY_PARAMETER) if each.name.startswith("model.") else None
        if each.of and (tolerance := asked.get(each.node.of if each.node else each.name, of_every_parameter)):
            tolerances[each.of] = min(tolerance / each.factor, tolerances.get(each.of, math.inf))
    return tolerances


def times_read(trade: Trade, kind: Kind, directions: Directions) -> tuple[Array, float]:
    """Returns the times at which a trade reads the volatilities or the rates, and the end of its continuous monitoring or 0."""
    claim, times = trade.claim, [trade.claim.times]
    if kind is Kind.RATE:
        times += [np.append(flow.amount.times, flow.time) for flow in trade.cash_flows]
        times += [np.array([trade.payment_time]), directions.market.ex_dates(trade.maturity)]
    read = np.concatenate(times)
    return read[read > TODAY], float(claim.times[-1]) if claim.continuously_monitored else 0.0


def check_tolerances(with_tolerance: Iterable[str], greeks: Container[str]) -> None:
    """Refuses a tolerance for a Greek that is not asked for."""
    for name in with_tolerance:
        if name not in greeks:
            raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")
