"""Fourier recursion under a Lévy model: sweeps on ever finer axes, extrapolated until the tolerances are met."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from saltus.claims.events import Events
from saltus.claims.forms import American, Running
from saltus.laws.law import Law
from saltus.methods.common.early_exercise import better_of_now_and_later
from saltus.methods.common.extrapolation import TERMS_NEEDED, continuous_limit, extrapolate
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline, OutOfTime
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.problem import PRICE, Problem
from saltus.methods.core.scales import natural_bump, output_sizes
from saltus.methods.core.usable import are_good_enough, usable_errors
from saltus.methods.grid.common.axis import NEAR_SPOT, Axis
from saltus.methods.grid.common.worlds import BUMP
from saltus.methods.grid.recursion.events import EventSweep
from saltus.methods.grid.recursion.running import RunningSweep
from saltus.methods.grid.recursion.sweep import Sweep
from saltus.methods.grid.stepping.solver import SteppingSolver
from saltus.methods.grid.stepping.wiener_hopf.stepper import LevyStepper
from saltus.models.base import TIME
from saltus.numerics.arrays import Array

_ORDER = 2  # of the error in the spacing, which comes from the levels and from the extreme's kink
_MOST_WORK = 2**26  # nodes × dates × worlds in one sweep: about a second
_MOST_NODES = 2**19
_FEWEST_NODES = 64
_MOST_FOR_GREEKS = 4  # times the nodes that met the tolerances
_MOST_FIRST_NODES_FOR_A_PEAK = 512  # a sharper peak may never be resolved, and need not be
_NODES_A_DEVIATION = 2

_AIM = 0.5  # of the tolerance
_DIRECT_SHARE = 0.25  # of it, for the direct solve against which an American is measured
_COARSEST = 1e-3  # of an output's size: one with no tolerance is still refined this far

# The share of a typical payoff that may be lost off the axis is this share of the tolerance, within these bounds.
_LOST_OF_TOLERANCE = 1e-3
_LEAST_LOST, _MOST_LOST = 1e-14, 1e-8
# What that loss may do to the price and to a Greek, in multiples of it; and a bump's own error, in bumps.
_PRICE_LOSS, _GREEK_LOSS, _BUMP_ERROR = 10, 100, 3

# Five-point differences on NEAR_SPOT.
_SPOT = len(NEAR_SPOT) // 2
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_BEND = np.array([-1, 16, -30, 16, -1]) / 12


class _Refinement:
    """Solves problems that share a grid. Its arrays hold the first one's outputs, and then each other one's price."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._first = sweep.problems[0]
        self._known, self._known_errors = np.hstack(sweep.known_parts())
        self._sizes = sizes = np.concatenate([output_sizes(problem) for problem in sweep.problems])
        tolerances = np.concatenate([problem.tolerances for problem in sweep.problems])
        self._wanted = _AIM * np.minimum(tolerances, _COARSEST * sizes)
        self._lost_share = float(np.clip(_LOST_OF_TOLERANCE * (tolerances / sizes).min(), _LEAST_LOST, _MOST_LOST))
        self._floors = sizes * self._relative_floors()
        self._is_bumped = np.zeros(len(sizes), bool)
        self._is_bumped[1 : len(self._first.outputs)] = [greek in sweep.worlds.greeks for greek in self._first.greeks]
        self._finished: Solution | None = None
        """The values and errors of the bumped Greeks, once their worlds are no longer solved."""

    def _relative_floors(self) -> Array:
        """Returns the errors that no finer axis removes, as shares of the outputs' sizes."""
        floors = [_PRICE_LOSS * self._lost_share]
        for greek in self._first.greeks:
            loss = _GREEK_LOSS * self._lost_share
            if greek.wrt == TIME:  # paths are lost over the whole life, but theta's size is that of the first step
                loss *= natural_bump(self._first, greek) / self._first.horizon
            floors.append(loss + (_BUMP_ERROR * BUMP if greek in self._sweep.worlds.greeks else 0.0))
        for other in self._sweep.problems[1:]:
            ratio = other.market.modelled_spot / self._first.market.modelled_spot
            floors.append(floors[0] * max(ratio, 1 / ratio))
        return np.array(floors)

    def _rounding_errors(self, rounding: float, spacing: float) -> Array:
        """Returns what each output makes of one step's rounding, which a difference magnifies.

        Equal steps share a spectrum, and so are rounded alike: their errors add up, and do not average out.
        """
        problem, gains = self._first, np.full(len(self._sizes), float(_PRICE_LOSS))
        for row, greek in enumerate(problem.greeks, start=1):
            if greek.in_spot:
                cells = natural_bump(problem, greek) / (problem.market.modelled_spot * spacing)
                gains[row] *= max(cells, 1.0) ** (2 if greek.is_gamma else 1)
            else:
                gains[row] = 1 / BUMP if self._is_bumped[row] else _GREEK_LOSS
        errors: Array = rounding * len(problem.claim.times) * gains * self._sizes
        return errors

    def _outputs(self, axis: Axis, deadline: Deadline) -> Array:
        problem, worlds = self._first, self._sweep.worlds
        near_spot, others = self._sweep.run(axis, deadline)
        spot, price = problem.market.modelled_spot, near_spot[0, _SPOT]
        slope = (near_spot[0] * _SLOPE).sum() / axis.spacing
        bend = (near_spot[0] * _BEND).sum() / axis.spacing**2
        on_grid = {PRICE: price, "delta": slope / spot, "gamma": (bend - slope) / spot**2}
        slopes = dict(zip(worlds.greeks, (near_spot[1 : len(worlds), _SPOT] - price) / worlds.bumps, strict=True))
        if worlds.theta:
            slopes[worlds.theta] = near_spot[-1, _SPOT]
        for greek, own in slopes.items():
            on_grid[greek.name] = own + problem.timeline.discount_slope(greek) * price
        outputs: Array = self._known + np.append([on_grid.get(name, np.nan) for name in problem.outputs], others)
        for row, greek in enumerate(problem.greeks, start=1):
            if greek.in_spot:
                outputs[row] = problem.claim.hints.spot_tie.apply(greek, outputs[row], outputs[0])
        return outputs

    def _is_noisy(self, values: Array, errors: Array, floors: Array) -> bool:
        """Returns whether a finer axis is wanted for a Greek that is not yet usable, and could make it so."""
        problem = self._first
        if not (problem.goal.seeks_usable_greeks and problem.greeks):
            return False
        usable = usable_errors(problem, values, errors + floors)
        return bool((np.isfinite(usable) & (floors < usable)).any())

    def _limits(self, sequence: list[Array], spacing: float, peak_width: float) -> Solution:
        values, errors = extrapolate(sequence, _ORDER)
        if spacing > peak_width:
            errors = _with_no_clean_order(errors, sequence)
            if self._sweep.cuts_on_dates and not self._finished:
                errors[self._is_bumped] += errors[0] * self._unseen_drifts(spacing)
        if self._finished:
            values[self._is_bumped], errors[self._is_bumped] = self._finished
        return Solution(values, errors)

    def _unseen_drifts(self, spacing: float) -> Array:
        """Returns the multiple of the price's error that each bumped Greek has without its changes showing it.

        A step's sharp peak that stays within a cell lands on the level that the date before left, on a side that the
        axis cannot tell. The price's error then swings, at the axis's highest frequency, as a Greek moves that peak.
        """
        worlds, frequency = self._sweep.worlds, math.pi / spacing
        peaks = worlds.peaks(frequency)
        moves = np.abs(peaks[1:] - peaks[0]).max(1, where=np.abs(peaks[0]) < spacing, initial=0.0)
        multiples: Array = frequency * moves / worlds.bumps
        return multiples

    def _finish_bumped_greeks(self, values: Array, errors: Array, floors: Array) -> None:
        """Stops solving their worlds once all are good enough, since they seldom need as fine an axis as the price."""
        bumped = self._is_bumped
        if self._finished or not bumped.any():
            return
        if are_good_enough(self._first, values, errors + floors, self._wanted)[bumped].all():
            self._finished = Solution(values[bumped], errors[bumped])
            self._sweep.drop_bumped_worlds()

    def solutions(self, deadline: Deadline) -> list[Findings]:
        """Returns each problem's outputs."""
        problem = self._first
        peak_width = Law(problem.model, float(problem.timeline.steps.min())).width
        span = self._sweep.span(self._lost_share)
        for_the_peak = min(span.length / (2 * peak_width), _MOST_FIRST_NODES_FOR_A_PEAK)
        needed = max(_NODES_A_DEVIATION * span.length / problem.deviation, for_the_peak, _FEWEST_NODES)
        most_first_nodes = _MOST_NODES // 2 ** (TERMS_NEEDED - 1)
        nodes = min(2 ** math.ceil(math.log2(needed)), most_first_nodes)
        most_nodes = min(_MOST_NODES, _MOST_WORK / self._sweep.worlds.steps.size)
        span, nodes = span.through(self._sweep.levels, nodes, int(most_nodes) // 2 ** (TERMS_NEEDED - 1))

        sequence, first_nodes = [], nodes
        with suppress(OutOfTime):
            while True:
                axis = Axis(span, nodes)
                sequence.append(self._outputs(axis, deadline))
                if len(sequence) >= TERMS_NEEDED:
                    values, errors = self._limits(sequence, axis.spacing, peak_width)
                    deadline.has_estimate = True
                    floors = self._floors + self._rounding_errors(span.rounding, axis.spacing)
                    if (errors <= np.maximum(self._wanted, floors)).all():
                        is_noisy = self._is_noisy(values, errors, floors)
                        most_nodes = min(most_nodes, _MOST_FOR_GREEKS * nodes if is_noisy else 0)
                    if nodes >= most_nodes:
                        break
                    self._finish_bumped_greeks(values, errors, floors)
                nodes *= 2
        ends = len(problem.outputs) + np.arange(len(self._sweep.problems) - 1)
        errors = errors + floors + self._known_errors
        diagnostics = {"extrapolated_grids": len(sequence), "price_nodes": first_nodes * 2 ** (len(sequence) - 1)}
        return [Findings(*own, diagnostics) for own in zip(np.split(values, ends), np.split(errors, ends), strict=True)]


def _with_no_clean_order(errors: Array, sequence: list[Array]) -> Array:
    """Returns the errors while a step's peak is narrower than a cell, so that extrapolation may have gained nothing."""
    earlier_change, last_change = np.abs(np.diff(sequence[-3:], axis=0))
    widened: Array = 2 * np.maximum(errors, np.maximum(last_change, earlier_change / 3))
    return widened


def _solve_together(problems: Sequence[Problem], deadline: Deadline) -> list[Findings]:
    sweep = EventSweep(problems) if problems[0].claim.form(Events) else RunningSweep(problems)
    return _Refinement(sweep).solutions(deadline)


def _grid_key(problem: Problem) -> Hashable:
    """Returns a key that is the same for problems that can share a grid."""
    claim, timeline = problem.claim, problem.timeline
    if problem.greeks or claim.continuously_monitored:
        return problem
    running = claim.form(Running)
    on_grid = (running.quantity, running.option.side) if running else claim.form(Events)
    weights = np.empty(0) if running is None or running.weights is None else running.weights
    dates = np.concatenate(
        [timeline.steps, timeline.log_growth, timeline.log_compounding, timeline.price_map.prices(0.0), weights]
    )
    return problem.model, on_grid, dates.tobytes()


def _measured_against_direct(problem: Problem, limit: Findings, deadline: Deadline) -> Findings:
    """Returns the limit of Bermudans with the errors that a direct solve shows, as their own changes can hide them."""
    closer = {name: _DIRECT_SHARE * tolerance for name, tolerance in problem.goal.tolerances.items()}
    inner = replace(problem, goal=problem.goal._replace(tolerances=closer))
    deadline.has_estimate = False
    direct = SteppingSolver([inner], LevyStepper).solve(inner, deadline)
    errors = np.abs(limit.values - direct.values) + direct.errors
    boundary = {name: value for name, value in direct.diagnostics.items() if "boundary" in name}
    diagnostics = {**limit.diagnostics, "bias_measured_against": "wiener_hopf", **boundary}
    return Findings(limit.values, errors, diagnostics, direct.unsettled)


class RecursionSolver(Solver):
    """Prices that differ only in the spot, and in what it has fixed, all come from the same grids."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        groups: dict[Hashable, list[Problem]] = defaultdict(list)
        for problem in problems:
            groups[_grid_key(problem)].append(problem)
        self._group_of = {problem: group for group in groups.values() for problem in group}
        self._solutions: dict[Problem, Findings] = {}

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        found = self._held(problem, deadline)
        events = problem.claim.form(Events)
        if events and events.exercise and events.exercise.today:
            values, errors = better_of_now_and_later(
                problem, events.exercise.option, Solution(found.values, found.errors)
            )
            found = found._replace(values=values, errors=errors)
        return _measured_against_direct(problem, found, deadline) if problem.claim.form(American) else found

    def _held(self, problem: Problem, deadline: Deadline) -> Findings:
        if problem.claim.continuously_monitored:
            return continuous_limit(problem, lambda on_dates: _solve_together([on_dates], deadline)[0], deadline)
        if problem not in self._solutions:
            group = self._group_of[problem]
            self._solutions.update(zip(group, _solve_together(group, deadline), strict=True))
        return self._solutions[problem]
