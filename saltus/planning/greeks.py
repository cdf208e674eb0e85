"""From the Greeks that are asked for to those that a method computes, and their tolerances."""

import math
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from saltus.contracts.requests import Accuracy
from saltus.errors import refusal
from saltus.market.greeks import Greek
from saltus.market.named_greeks import DESK_GREEKS, EVERY_PARAMETER, Directions, InUnits, check_greek_names, spelt_out
from saltus.methods.core.method import ReportedGreek


class AskedGreeks(NamedTuple):
    """The Greeks of one request."""

    computed: tuple[Greek, ...]
    reported: tuple[ReportedGreek, ...]
    tolerances: dict[str, float]
    """By the names of those that are computed, in their units."""


def plan_greeks(names: Sequence[str], accuracy: Accuracy, directions: Directions) -> AskedGreeks:
    """Returns what to compute and to report, or refuses a name."""
    model, spot = directions.model, directions.market.spot
    names = spelt_out(names, model)
    check_greek_names(names, model)
    computed, reported = {}, {}
    for name in names:
        of, factor, spot_power = DESK_GREEKS.get(name, InUnits(name, 1.0))
        computed[of] = directions.named(of)
        reported[name] = ReportedGreek(name, of, factor * spot**spot_power, directions.errors.get(of, {}))

    # `model.*` goes first, so that a tolerance for one parameter overrides it.
    keys = sorted(accuracy.greek_tolerances, key=lambda key: key != EVERY_PARAMETER)
    asked = {name: accuracy.greek_tolerances[key] for key in keys for name in spelt_out([key], model)}
    check_tolerances(asked, reported)
    tolerances: dict[str, float] = {}
    for name, tolerance in asked.items():
        of = reported[name].of
        tolerances[of] = min(tolerance / reported[name].factor, tolerances.get(of, math.inf))
    return AskedGreeks(tuple(computed.values()), tuple(reported.values()), tolerances)


def check_tolerances(with_tolerance: Iterable[str], greeks: Container[str]) -> None:
    """Refuses a tolerance for a Greek that is not asked for."""
    for name in with_tolerance:
        if name not in greeks:
            raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")
