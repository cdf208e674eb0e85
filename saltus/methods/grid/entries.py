"""The grid methods as the registry knows them: what each needs of a problem, and its solver."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from saltus.claims.claim import Claim, LimitOfDates
from saltus.claims.events import Corridor, Events, Payout
from saltus.claims.forms import American, Extreme, OnePrice, Running
from saltus.contracts import methods as contract
from saltus.laws.hyperexponential import explicit_jump_rate
from saltus.laws.law import Law
from saltus.market.greeks import Greek
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.common.overflow import has_forward_in_range
from saltus.methods.core.deterministic import DeterministicMethod, Solver
from saltus.methods.core.method import INVERTIBLE, LEVY, ONE_UNDERLYING, Need, Plan, Wanted, no_density
from saltus.methods.core.problem import OnePriceOptions, Problem
from saltus.methods.grid.common.reach import LOST_SHARE, MOST_REACH, tails
from saltus.methods.grid.common.transitions import rows_of
from saltus.methods.grid.under_surface import TakesSurface
from saltus.models.heston import Affine
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel

# Beyond these, the prices at the grid's top are too large to leave the payoff any digits.
_MOST_DEVIATION = 10
_MOST_LOG_RISE = 150
_MOST_LOG_TILTED = 33  # of a call's payoff as an FFT sees it. A float's rounding of that is 3% of the spot
_NO_CHANCE = -20.0  # the log of a probability

_MOST_PREFERRED_DATES = 1100  # about three years of calendar days; the grid must grow finer as the dates grow
# A law whose finest feature is this much narrower than itself needs too many nodes. Events need not resolve the law, and
# their bound is about where its density stops being finite.
_SHARPEST_PEAK, _SHARPEST_PEAK_FOR_EVENTS = 100, 500
_LIGHTEST_TAIL = 1  # how far the strip must reach beyond 0 and 1, or the grid must be very long

# On a few dates, an FFT's rounding of the payoff at the grid's top shows in rho and the model's Greeks from a deviation
# of about 4, and in the price from about 6.
_MOST_CALL_DEVIATION = 5

_MOST_ROWS, _MOST_ROWS_WITH_A_VARIANCE = 64, 16
_MOST_DRIFT = 10
_MOST_COMPENSATOR = 20  # in log price. Paths with no jump fall this far, and must stay on the axis
_MOST_JUMPS = 1000  # a stepping grid takes them explicitly, so it needs a few steps for each
_MOST_CHECKED_JUMPS = 5000  # the recursion measures an American's bias against such a grid

_KEPT_LAWS = 16  # a risk run asks of the same law in every state of the world


def _fits_a_grid(claim: Claim) -> bool:
    is_stated = claim.form(Events) is not None or claim.form(Running) is not None
    return is_stated and (not claim.continuously_monitored or bool(claim.form(LimitOfDates)))


def _grows_on_grid(claim: Claim) -> bool:
    running, events = claim.form(Running), claim.form(Events)
    if running:
        return running.option.side > 0
    return claim.hints.growth is not None or bool(events and events.triggers_grow)


def _explicit_jumps(problem: Problem) -> float:
    """Returns how many normal jumps a stepping grid must follow. It takes a lookback as touches, which are bounded."""
    payoff_grows = not problem.claim.form(Extreme) and _grows_on_grid(problem.claim)
    return explicit_jump_rate(problem.model, payoff_grows) * problem.duration


@lru_cache(_KEPT_LAWS)
def _stays_in_range(model: TransformModel[Any], duration: float) -> bool:
    law = Law(model, duration)
    convexity = float(model.convexity(np.array([duration]))[0])
    return law.deviation < _MOST_DEVIATION and law.bound(1.0, _NO_CHANCE) - convexity < _MOST_LOG_RISE


@lru_cache(_KEPT_LAWS)
def _has_mild_law(model: TransformModel[Any], duration: float, has_events: bool) -> bool:
    law, sharpest = Law(model, duration), _SHARPEST_PEAK_FOR_EVENTS if has_events else _SHARPEST_PEAK
    lowest, highest = law.strip
    return law.width > law.deviation / sharpest and min(-lowest, highest - 1) > _LIGHTEST_TAIL


def _keeps_digits(problem: Problem) -> bool:
    """Returns whether a payoff that grows with the price fits a float, and is not lost in the rounding of an FFT."""
    lower, upper = tails(problem.model, problem.duration)
    log_tilted = 1 / (1 / lower.reach(LOST_SHARE) + 1 / upper.reach(LOST_SHARE, growth=1.0))
    is_lost = problem.claim.form(Events) is not None and log_tilted > _MOST_LOG_TILTED
    return has_forward_in_range(problem.model, problem.duration) and not is_lost


def _few_rows(most: int) -> Need[Problem]:
    """A grid's work grows with the states that are no mix of others, such as those of a count of days in a row."""

    def holds(problem: Problem) -> bool:
        events = problem.claim.form(Events)
        return not (events and events.is_complete) or rows_of(events, Payout()).mean_count <= most

    return Need(f"for a script, at most {most} independent states", holds)


class Recursion(DeterministicMethod[contract.Recursion]):
    default = contract.Recursion()
    why = "One FFT a date reaches a basis point in milliseconds."
    claim_needs = (
        Need(
            "early exercise, levels on listed dates, a script with a few states, an arithmetic mean with no cash "
            "dividend that drops the price, or an extreme on dates with none at all",
            _fits_a_grid,
        ),
    )
    model_needs = (LEVY, INVERTIBLE)
    other_needs = (
        Need(
            f"a log price with a deviation under {_MOST_DEVIATION}, and no chance of rising by {_MOST_LOG_RISE}",
            lambda each: _stays_in_range(each.model, each.duration),
        ),
        Need(
            "an upper tail that is not extremely heavy, for a call",
            lambda each: not _grows_on_grid(each.claim) or _keeps_digits(each),
        ),
        Need(
            f"at most {_MOST_CHECKED_JUMPS:,} normal jumps before the maturity, for an American",
            lambda each: not each.claim.form(American) or _explicit_jumps(each) <= _MOST_CHECKED_JUMPS,
        ),
    )
    prefers = (
        Need(f"at most {_MOST_PREFERRED_DATES:,} dates", lambda each: len(each.claim.times) <= _MOST_PREFERRED_DATES),
        Need(
            "a law at maturity with no sharp peak and no very heavy tail",
            lambda each: _has_mild_law(each.model, each.duration, each.claim.form(Events) is not None),
        ),
        Need(
            f"for a payoff that grows with the price, a log price with a deviation under {_MOST_CALL_DEVIATION}",
            lambda each: each.deviation < _MOST_CALL_DEVIATION or not _grows_on_grid(each.claim),
        ),
        _few_rows(_MOST_ROWS),
    )

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.grid.recursion.solver import RecursionSolver

        return RecursionSolver(problems)


def _covers_growth(problem: Problem) -> bool:
    """Returns whether the axis can reach all the prices that matter to a payoff which grows with them."""
    return tails(problem.model, problem.duration)[1].reach(LOST_SHARE, growth=1.0) < MOST_REACH


_FEW_JUMPS: Need[Problem] = Need(
    f"at most {_MOST_JUMPS:,} normal jumps before the maturity, where for a call each counts by how it scales the price",
    lambda each: _explicit_jumps(each) <= _MOST_JUMPS,
)


def _has_mild_drift(problem: Problem) -> bool:
    """An axis that is fixed to a level cannot move with the forward, so a sharp law sweeps across it."""
    if not (problem.claim.form(Corridor) or problem.claim.form(Running)):
        return True
    times = np.minimum(np.append(problem.market.pillars, problem.horizon), problem.horizon)
    return bool(np.abs(problem.market.accrued_carry(times)).max() < _MOST_DRIFT * problem.deviation)


_MILD_DRIFT: Need[Problem] = Need(
    f"for a continuous barrier, an Asian or a lookback, a drift of under {_MOST_DRIFT} deviations", _has_mild_drift
)


class WienerHopf(DeterministicMethod[contract.WienerHopf]):
    default = contract.WienerHopf()
    why = "Each time step is exact at a barrier or an exercise boundary, so a few dozen reach a basis point."
    claim_needs = (
        Need(
            "continuous exercise, or a continuous barrier, touch or lookback",
            lambda claim: bool(claim.form(American) or claim.form(Corridor) or claim.form(Extreme)),
        ),
    )
    model_needs = (
        LEVY,
        Need(
            "jumps that are mixtures of exponential or normal laws",
            lambda model: isinstance(model, Levy) and model.states_its_jumps,
        ),
    )
    other_needs = (
        Need(
            "a model with a density, for a barrier, a touch or a lookback",
            lambda each: each.model.has_density or each.claim.form(American) is not None,
        ),
        Need(
            "an upper tail that is not extremely heavy, for a lookback on the maximum",
            lambda each: not ((extreme := each.claim.form(Extreme)) and extreme.side > 0) or _covers_growth(each),
        ),
        _FEW_JUMPS,
    )
    prefers = (_MILD_DRIFT,)

    def plan(self, problem: Problem, named: contract.WienerHopf | None) -> Plan:
        plan = super().plan(problem, named)
        if problem.model.has_density or not problem.greeks:
            return plan
        greeks = [greek.name for greek in problem.greeks]
        return replace(plan, pinned=frozenset(greeks), warnings=(no_density(problem, greeks),))

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.grid.stepping.solver import SteppingSolver
        from saltus.methods.grid.stepping.wiener_hopf.stepper import LevyStepper

        return SteppingSolver(problems, LevyStepper)


def _has_mild_compensator(problem: Problem) -> bool:
    return not problem.model.has_jumps or problem.model.convexity(np.array([problem.duration]))[0] < _MOST_COMPENSATOR


class VarianceGrid(DeterministicMethod[contract.VarianceGrid], TakesSurface[contract.VarianceGrid]):
    default = contract.VarianceGrid()
    why = "One solve gives the price, delta, gamma, theta and vega with no noise, and it can exercise early."
    world_needs = (ONE_UNDERLYING,)
    claim_needs = (
        Need(
            "early exercise, levels, a script with a few states; or, with no surface, an arithmetic mean on listed dates "
            "with no cash dividend that drops the price, or an extreme on them with none at all",
            lambda claim: (
                claim.form(Events) is not None or (claim.form(Running) is not None and not claim.continuously_monitored)
            ),
        ),
    )
    model_needs = (Need("heston, bates or svcj", lambda model: isinstance(model, Affine)),)
    other_needs = (
        Need(
            "an upper tail that is not extremely heavy, for a call under jumps",
            lambda each: not _grows_on_grid(each.claim) or not each.model.has_jumps or _covers_growth(each),
        ),
        Need(
            f"jumps that raise the mean price by a factor under exp({_MOST_COMPENSATOR})",
            _has_mild_compensator,
        ),
        _FEW_JUMPS,
    )
    prefers = (_MILD_DRIFT, _few_rows(_MOST_ROWS_WITH_A_VARIANCE))

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.grid.stepping.variance.adjoint import VarianceSolver
        from saltus.methods.grid.stepping.variance.stepper import VarianceStepper

        return VarianceSolver(problems, VarianceStepper)


class LocalGrid(DeterministicMethod[contract.LocalGrid], TakesSurface[contract.LocalGrid]):
    default = contract.LocalGrid()
    why = (
        "One solve gives the price and most Greeks with no noise, as each refit of the surface is one more lane of it."
    )
    world_needs = (ONE_UNDERLYING, Need("local_volatility", lambda world: world.only.model.name == "local_volatility"))
    claim_needs = (
        Need("early exercise, levels, or a script with a few states", lambda claim: claim.form(Events) is not None),
    )
    prefers = (_MILD_DRIFT, _few_rows(_MOST_ROWS))

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.grid.stepping.local.stepper import LocalStepper
        from saltus.methods.grid.stepping.solver import SteppingSolver
        from saltus.methods.grid.stepping.surface_curves import SurfaceCurves

        return SteppingSolver(problems, LocalStepper, SurfaceCurves)


def has_forward_equation(model: TransformModel[Any]) -> bool:
    return isinstance(model, Levy | Affine) and model.is_invertible


def _masses_stay_on_the_axis(problem: Problem) -> bool:
    if model := problem.surface_model:  # a leverage that is held does not follow the local volatility
        return not (model.holds_leverage and model.has_stochastic_variance)
    if isinstance(problem.model, Levy):
        return problem.deviation < _MOST_DEVIATION
    return _FEW_JUMPS.holds(problem) and _has_mild_compensator(problem)


class ForwardEquation(DeterministicMethod[contract.ForwardEquation], TakesSurface[contract.ForwardEquation]):
    default = contract.ForwardEquation()
    refines_columns = True
    reads_leverage = False
    why = "One solve forward in time gives every strike and expiry."
    world_needs = (ONE_UNDERLYING,)
    claim_needs = (
        Need(
            "a European or a digital, over a cash dividend that drops the price or under a surface",
            lambda claim: claim.form(OnePrice) is not None,
        ),
    )
    model_needs = (Need("a model other than watanabe and levy_ou", has_forward_equation),)
    other_needs = (Need("a law that a grid can hold", _masses_stay_on_the_axis),)

    def solver(self, problems: Sequence[Problem]) -> Solver:
        from saltus.methods.grid.forward.solver import ForwardSolver

        return ForwardSolver()

    def value_options(
        self, options: OnePriceOptions, worlds: Sequence[World], greeks: Sequence[Greek], wanted: Wanted
    ) -> Solution:
        from saltus.methods.grid.forward.solver import value_options

        return value_options(options, worlds, greeks, wanted)


FORWARD_EQUATION = ForwardEquation()
LOCAL_GRID = LocalGrid()
RECURSION = Recursion()
WIENER_HOPF = WienerHopf()
VARIANCE_GRID = VarianceGrid()
