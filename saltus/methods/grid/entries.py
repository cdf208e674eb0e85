"""The entries of the grid methods."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from saltus.claims.claim import Claim
from saltus.contracts import methods as contract
from saltus.laws.law import Law
from saltus.methods.deterministic import DeterministicMethod, Solver
from saltus.methods.method import INVERTIBLE, LEVY, Need
from saltus.methods.problem import Problem
from saltus.models.base import Model

# Beyond these, the prices at the grid's top are too large to leave the payoff any digits.
_MOST_DEVIATION = 10
_MOST_LOG_RISE = 150
_NO_CHANCE = -20.0  # the log of a probability

_MOST_PREFERRED_DATES = 1100  # about three years of calendar days; the grid must grow finer as the dates grow
_SHARPEST_PEAK = 100  # a law whose finest feature is this much narrower than itself needs too many nodes
_LIGHTEST_TAIL = 1  # how far the strip must reach beyond 0 and 1, or the grid must be very long

_KEPT_LAWS = 16  # a risk run asks of the same law in every state of the world


def _fits_a_grid(claim: Claim) -> bool:
    is_stated = claim.events is not None or claim.running is not None
    return is_stated and (not claim.continuously_monitored or claim.limit_order is not None)


@lru_cache(_KEPT_LAWS)
def _stays_in_range(model: Model[Any], duration: float) -> bool:
    law = Law(model, duration)
    convexity = float(model.convexity(np.array([duration]))[0])
    return law.deviation < _MOST_DEVIATION and law.bound(1.0, _NO_CHANCE) - convexity < _MOST_LOG_RISE


@lru_cache(_KEPT_LAWS)
def _has_mild_law(model: Model[Any], duration: float) -> bool:
    law = Law(model, duration)
    lowest, highest = law.strip
    return law.width > law.deviation / _SHARPEST_PEAK and min(-lowest, highest - 1) > _LIGHTEST_TAIL


class Recursion(DeterministicMethod[contract.Recursion]):
    default = contract.Recursion()
    why = "One FFT a date reaches a basis point in milliseconds, and it can exercise early."
    claim_needs = (
        Need(
            "early exercise, an arithmetic mean, levels on listed dates, or an extreme on them with no cash dividend",
            _fits_a_grid,
        ),
    )
    model_needs = (LEVY, INVERTIBLE)
    other_needs = (
        Need(
            f"a log price with a deviation under {_MOST_DEVIATION}, and no chance of rising by {_MOST_LOG_RISE}",
            lambda each: _stays_in_range(each.model, each.duration),
        ),
    )
    prefers = (
        Need(f"at most {_MOST_PREFERRED_DATES:,} dates", lambda each: len(each.claim.times) <= _MOST_PREFERRED_DATES),
        Need(
            "a law at maturity with no sharp peak and no very heavy tail",
            lambda each: _has_mild_law(each.model, each.duration),
        ),
    )

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.grid.recursion import RecursionSolver

        return RecursionSolver(problems)


RECURSION = Recursion()
