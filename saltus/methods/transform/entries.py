"""The transform methods' entries in the registry: what each needs of a problem, and its solver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from saltus.claims.claim import Claim, LimitOfDates
from saltus.claims.events import Corridor
from saltus.claims.forms import American, Extreme
from saltus.claims.log_linear import LogLinearClaim, has_transform
from saltus.contracts import methods as contract
from saltus.market.greeks import Greek
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import DeterministicMethod, Findings, Solver
from saltus.methods.core.method import INVERTIBLE, STEADY, Need, Wanted
from saltus.methods.core.problem import OnePriceOptions, Problem
from saltus.methods.transform.second_order import WithSecondOrder
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel

_FEW_DATES = 24
_MOST_CORRIDORS = 100  # in one deviation. The images that matter are about ten times as many
_LEAST_DISCRIMINANT = 1e-6  # where two exponents meet, their slopes are infinite

# Beyond these, the boundary makes nearly all its move in a small part of the time, which a polynomial does not follow.
_MOST_DRIFT, _MOST_INTEREST = 4, 4


def _has_transform(claim: Claim) -> bool:
    return has_transform(claim) and (not claim.continuously_monitored or bool(claim.form(LimitOfDates)))


class Fourier(DeterministicMethod[contract.Fourier]):
    default = contract.Fourier()
    is_quick = True
    why = "One integral gives the price and every Greek to near machine precision."
    claim_needs = (
        Need(
            "options on one price, on ratios or on a geometric mean, or an uncapped variance, "
            "with no cash dividend that drops a price which it reads, or is escrowed past one",
            _has_transform,
        ),
    )
    model_needs = (INVERTIBLE,)

    def needs_worker(self, problem: Problem) -> bool:
        option = problem.claim.form(LogLinearClaim)
        return option is None or option.continuously_monitored or len(option.times) > _FEW_DATES

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.transform.fourier.solver import FourierSolver

        return WithSecondOrder(problems, FourierSolver)

    def value_options(
        self, options: OnePriceOptions, worlds: Sequence[World], greeks: Sequence[Greek], wanted: Wanted
    ) -> Solution:
        from saltus.methods.transform.fourier.options import value_options

        return value_options(options, worlds, greeks)


def _is_brownian(model: TransformModel[Any]) -> bool:
    return isinstance(model, Levy) and not model.has_jumps


_BLACK_SCHOLES: Need[TransformModel[Any]] = Need("black_scholes", _is_brownian)


def _has_reflections(problem: Problem) -> bool:
    """Returns whether the images are few enough to sum, and cash at the hit has real exponents that are well apart."""
    corridor = problem.claim.form(Corridor)
    if corridor is None:
        return True
    if corridor.lower and math.log(corridor.upper / corridor.lower) * _MOST_CORRIDORS < problem.deviation:
        return False
    if not corridor.paid_at_hit:
        return True
    market, variance = problem.market, problem.deviation**2
    drift = market.short_carry * problem.horizon - variance / 2
    discriminant = drift**2 + 2 * problem.world.discounting.short_rate * problem.horizon * variance
    return problem.is_flat and discriminant > _LEAST_DISCRIMINANT * variance


class Reflection(DeterministicMethod[contract.Reflection]):
    default = contract.Reflection()
    is_quick = True
    why = "A closed form gives the price and every Greek to near machine precision."
    claim_needs = (
        Need(
            "a continuous barrier, touch or lookback", lambda claim: bool(claim.form(Corridor) or claim.form(Extreme))
        ),
    )
    model_needs = (_BLACK_SCHOLES,)
    other_needs = (
        STEADY,
        Need(
            "two levels that are not almost one and, for cash at the hit, one rate that is not too negative",
            _has_reflections,
        ),
    )

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.transform.black_scholes.reflection import ReflectionSolver

        return WithSecondOrder(problems, lambda _: ReflectionSolver())


def _has_one_boundary(problem: Problem) -> bool:
    option, market = problem.claim.needed_form(American).option, problem.market
    rate = problem.world.discounting.short_rate
    dividend_yield = rate - market.short_carry
    earned, forgone = (rate, dividend_yield) if option.side < 0 else (dividend_yield, rate)
    return not forgone < earned < 0


def _has_mild_drift(problem: Problem) -> bool:
    market, horizon = problem.market, problem.horizon
    is_mild = abs(market.short_carry) * horizon / problem.deviation + problem.deviation / 2 < _MOST_DRIFT
    return is_mild and (abs(problem.world.discounting.short_rate) + abs(market.short_carry)) * horizon < _MOST_INTEREST


class ExerciseBoundary(DeterministicMethod[contract.ExerciseBoundary]):
    default = contract.ExerciseBoundary()
    is_quick = True
    why = "A dozen points of the boundary give the price and every Greek in microseconds."
    claim_needs = (Need("continuous exercise", lambda claim: claim.form(American) is not None),)
    model_needs = (_BLACK_SCHOLES,)
    other_needs = (
        Need("flat rates, with no discrete dividend, no term structure and no buckets", lambda each: each.is_flat),
        Need("one boundary, which two negative rates may not give", _has_one_boundary),
        Need(f"a drift of under {_MOST_DRIFT} deviations, and interest of under {_MOST_INTEREST}00%", _has_mild_drift),
    )

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.transform.black_scholes.exercise_boundary import BoundarySolver

        return WithSecondOrder(problems, BoundarySolver)


class _NothingToSolve(Solver):
    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        zeros = np.zeros(len(problem.outputs))
        return Findings(zeros, zeros)


class ClosedForm(DeterministicMethod[contract.ClosedForm]):
    """Serves a trade that is only cash flows, whichever method was named. So it stands outside the registry."""

    default = contract.ClosedForm()
    is_quick = True

    def needs_worker(self, problem: Problem) -> bool:
        return False

    def solver(self, problems: Sequence[Problem]) -> Solver:
        return _NothingToSolve()


FOURIER = Fourier()
REFLECTION = Reflection()
EXERCISE_BOUNDARY = ExerciseBoundary()
CLOSED_FORM = ClosedForm()
