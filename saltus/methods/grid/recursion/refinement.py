"""The recursion's sweeps on ever finer axes, extrapolated until the tolerances are met."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from saltus.laws.law import Law
from saltus.methods.common.extrapolation import TERMS_NEEDED, Convergence, Limit, limit_of
from saltus.methods.common.forwards import Solution
from saltus.methods.common.refinement import Refinement
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump, output_sizes
from saltus.methods.core.usable import are_good_enough, usable_errors
from saltus.methods.grid.common.axis import Axis, AxisSpan
from saltus.methods.grid.common.differences import BUMP, outputs_of, part_in_spot
from saltus.methods.grid.common.scenarios import InWorld, Place, SolvedGrid
from saltus.methods.grid.recursion.sweep import Sweep, Swept
from saltus.methods.grid.recursion.worlds import ScenarioWorlds
from saltus.models.base import TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_MOST_WORK = 2**26  # nodes × dates × worlds in one sweep: about a second
_MOST_NODES = 2**19
_FEWEST_NODES = 128
_MOST_FOR_GREEKS = 4  # times the nodes that met the tolerances
_MOST_FIRST_NODES_FOR_A_PEAK = 512  # a sharper peak may never be resolved, and need not be
_NODES_A_DEVIATION = 2
_WORLDS_A_SWEEP = 8  # more would gain nothing, and fall out of the cache
_KEPT_WIDTHS = 1024  # steps are whole days, so a book has few

_AIM = 0.5  # of the tolerance
_COARSEST = 1e-3  # of an output's size: one with no tolerance is still refined this far

# The share of a typical payoff that may be lost off the axis is this share of the tolerance, within these bounds.
_LOST_OF_TOLERANCE = 1e-3
_LEAST_LOST, _MOST_LOST = 1e-14, 1e-8
# What that loss may do to the price and to a Greek, in multiples of it; and a bump's own error, in bumps.
_PRICE_LOSS, _GREEK_LOSS, _BUMP_ERROR = 10, 100, 3

# The value, the slope and the bend at the spot, from the nodes NEAR_SPOT and in units of their spacing.
_STENCILS = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


def _peak_width(problem: Problem) -> float:
    """Returns that of the law of its shortest step."""
    return _width_of(problem.model, float(problem.timeline.steps.min()))


@lru_cache(_KEPT_WIDTHS)
def _width_of(model: TransformModel[Any], duration: float) -> float:
    return Law(model, duration).width


def _errors_under_a_peak(limit: Limit, sequences: Array) -> Array:
    """While a step's peak is narrower than a cell, extrapolation may have gained nothing."""
    earlier_change, last_change = np.abs(np.diff(sequences[-3:], axis=0))
    errors: Array = 2 * np.maximum(limit.errors, np.maximum(last_change, earlier_change / 3))
    return errors


class AxisRefinement(Refinement):
    """Solves problems that share a grid. Its arrays hold the first one's outputs, and then each other one's price."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__()
        self._sweep = sweep
        self._first = sweep.problems[0]
        self._known, self._known_errors = np.hstack(sweep.known_parts(sweep.problems))
        self._points, self._scales = np.reshape([sweep.place(each) for each in sweep.problems[1:]], (-1, 2)).T
        self.swept: list[tuple[Axis, Swept]] = []
        """Each level so far."""
        self._sizes = sizes = np.concatenate([output_sizes(problem) for problem in sweep.problems])
        tolerances = np.concatenate([problem.tolerances for problem in sweep.problems])
        self._wanted = _AIM * np.minimum(tolerances, _COARSEST * sizes)
        self._lost_share = float(np.clip(_LOST_OF_TOLERANCE * (tolerances / sizes).min(), _LEAST_LOST, _MOST_LOST))
        self._floors = sizes * self._relative_floors()
        bumped = [row for row, greek in enumerate(self._first.greeks, start=1) if greek in sweep.worlds.differences]
        self._is_bumped = np.array([row in bumped for row in range(len(sizes))])
        self._peak_width = _peak_width(self._first)
        self._most_nodes = min(_MOST_NODES, _MOST_WORK / sweep.worlds.steps.size)
        self._span, self._first_nodes = self._coarsest_axis()

    def _coarsest_axis(self) -> tuple[AxisSpan, int]:
        """Returns what every level's axis covers, and the number of nodes on the first."""
        span, growth = self._sweep.span(self._lost_share), 2 ** (TERMS_NEEDED - 1)
        for_the_peak = min(span.length / (2 * self._peak_width), _MOST_FIRST_NODES_FOR_A_PEAK)
        needed = max(_NODES_A_DEVIATION * span.length / self._first.deviation, for_the_peak, _FEWEST_NODES)
        nodes = min(2 ** math.ceil(math.log2(needed)), _MOST_NODES // growth)
        return span.through(self._sweep.levels, nodes, int(self._most_nodes) // growth)

    @property
    def _nodes(self) -> int:
        """On the finest level so far."""
        return self._first_nodes << len(self.levels) - 1

    def _relative_floors(self) -> Array:
        """Returns the errors that no finer axis removes, as shares of the outputs' sizes."""
        floors = [_PRICE_LOSS * self._lost_share]
        for greek in self._first.greeks:
            loss = _GREEK_LOSS * self._lost_share
            if greek.wrt == TIME:  # paths are lost over the whole life, but theta's size is that of the first step
                loss *= natural_bump(self._first, greek) / self._first.horizon
            floors.append(loss + (_BUMP_ERROR * BUMP if greek in self._sweep.worlds.differences else 0.0))
        for other in self._sweep.problems[1:]:
            ratio = other.market.modelled_spot / self._first.market.modelled_spot
            floors.append(floors[0] * max(ratio, 1 / ratio))
        return np.array(floors)

    def _least_errors(self) -> Array:
        """Returns the floors, plus what each output makes of the steps' rounding, which a difference magnifies.

        Equal steps share a spectrum, and so are rounded alike: their errors add up, and do not average out.
        """
        spacing = self._span.length / self._nodes
        problem, gains = self._first, np.full(len(self._sizes), float(_PRICE_LOSS))
        for row, greek in enumerate(problem.greeks, start=1):
            if self._is_bumped[row]:
                gains[row] = 1 / BUMP
            elif not greek.in_spot:
                gains[row] = _GREEK_LOSS
            if in_spot := part_in_spot(greek):
                cells = natural_bump(problem, in_spot) / (problem.market.modelled_spot * spacing)
                gains[row] *= max(cells, 1.0) ** in_spot.order
        errors: Array = self._floors + self._span.rounding * len(problem.claim.times) * gains * self._sizes
        return errors

    def solve(self, level: int, deadline: Deadline) -> Array:
        self._sweep.set_level(level)
        problem, worlds, axis = self._first, self._sweep.worlds, Axis(self._span, self._first_nodes << level)
        self.swept.append((axis, swept := self._sweep.run(axis, worlds, deadline)))
        cells = self._sweep.cells_apart(level)
        near_spot, others = (
            swept.near_spot(cells),
            self._scales * swept.at(0, self._points) if len(self._points) else [],
        )
        rows = [own := near_spot[0]]
        for greek in problem.greeks:
            if greek.in_spot:
                row = own
            elif difference := worlds.differences.get(greek):
                row = worlds.derivative(difference, near_spot)
            else:
                row = near_spot[-1] if greek is worlds.theta else np.nan
            rows.append(row + problem.timeline.discount_slope(greek) * own)
        curves = (np.array(rows)[:, None] * _STENCILS).sum(2) / (cells * axis.spacing) ** np.arange(3)
        on_grid = outputs_of(problem.greeks, curves, problem.market.modelled_spot, problem.claim.hints.spot_tie)
        outputs: Array = self._known + np.append(on_grid, others)
        return outputs

    def _is_noisy(self, values: Array, errors: Array, floors: Array) -> bool:
        """Returns whether a finer axis is wanted for a Greek that is not yet usable, and could make it so."""
        problem = self._first
        if not (problem.goal.seeks_usable_greeks and problem.greeks):
            return False
        usable = usable_errors(problem, values, errors + floors)
        return bool((np.isfinite(usable) & (floors < usable)).any())

    def adjusted(self, limit: Limit, sequences: Array) -> Limit:
        spacing = self._span.length / self._nodes
        if spacing <= self._peak_width:
            return limit
        errors = _errors_under_a_peak(limit, sequences)
        if self._sweep.cuts_on_dates and not self.finished:
            errors[self._is_bumped] += errors[0] * self._unseen_drifts(spacing)
        return limit._replace(errors=errors)

    def _unseen_drifts(self, spacing: float) -> Array:
        """Returns the multiple of the price's error that each bumped Greek has without its changes showing it.

        A step's sharp peak that stays within a cell lands on the level that the date before left, on a side that the
        axis cannot tell. The price's error then swings, at the axis's highest frequency, as a bump shifts that peak.
        """
        worlds, frequency = self._sweep.worlds, math.pi / spacing
        peaks = worlds.peaks(frequency)
        multiples = []
        for greek, difference in worlds.differences.items():
            bump = next(iter(difference.weights))
            shifts = np.abs(peaks[worlds.row_of[bump]] - peaks[0]) / abs(bump.size)
            multiple = (frequency * shifts.max(where=np.abs(peaks[0]) < spacing, initial=0.0)) ** difference.order
            in_spot = part_in_spot(greek)
            multiples.append(multiple / natural_bump(self._first, in_spot) if in_spot else multiple)
        return np.array(multiples)

    def goes_on(self, deadline: Deadline) -> bool:
        (values, errors, _), floors, bumped = self.limit(), self._least_errors(), self._is_bumped
        if (errors <= np.maximum(self._wanted, floors)).all():
            is_noisy = self._is_noisy(values, errors, floors)
            self._most_nodes = min(self._most_nodes, _MOST_FOR_GREEKS * self._nodes if is_noisy else 0)
        if self._nodes >= self._most_nodes:
            return False
        # The bumped Greeks seldom need as fine an axis as the price.
        is_solving_them = bumped.any() and not self.finished
        if is_solving_them and are_good_enough(self._first, values, errors + floors, self._wanted)[bumped].all():
            self.finished = {int(output): (values[output], errors[output]) for output in np.flatnonzero(bumped)}
            self._sweep.drop_bumped_worlds()
        return True

    def solutions(self, deadline: Deadline) -> list[Findings]:
        """Returns each problem's outputs."""
        self.refine(deadline)
        values, errors, _ = self.limit()
        errors = errors + self._least_errors() + self._known_errors
        ends = len(self._first.outputs) + np.arange(len(self._sweep.problems) - 1)
        diagnostics = {"extrapolated_grids": len(self.levels), "price_nodes": self._nodes}
        return [Findings(*own, diagnostics) for own in zip(np.split(values, ends), np.split(errors, ends), strict=True)]

    def as_grid(self) -> SolvedGrid:
        """Returns the levels so far, for the scenarios of its first problem."""
        return _SweptAxes(
            self._sweep, self._span, self.swept[: len(self.levels)], self._lost_share, self._least_errors()[0]
        )


class _SweptAxes(SolvedGrid):
    """Its worlds go through a sweep together, a row each."""

    fewest_levels = TERMS_NEEDED

    def __init__(
        self, sweep: Sweep, span: AxisSpan, swept: list[tuple[Axis, Swept]], lost_share: float, floor: float
    ) -> None:
        self._sweep, self._span, self._swept = sweep, span, swept
        self.today, self.levels, self.lost_share, self.floor = sweep.problems[0], len(swept), lost_share, floor
        self.grows, self.follows_spot = sweep.grows, sweep.is_forward
        self._worlds = lru_cache(None)(partial(ScenarioWorlds, self.today))

    def place(self, problem: Problem) -> Place | None:
        return None if problem.claim.continuously_monitored else self._sweep.place(problem)

    def suits_world_of(self, problem: Problem) -> bool:
        return self._sweep.takes_other_worlds

    def known_parts(self, problems: Sequence[Problem]) -> list[Solution]:
        return self._sweep.known_parts(problems)

    def todays_values(self, level: int, points: Array, deadline: Deadline) -> Array:
        if level == len(self._swept):
            axis = Axis(self._span, 2 * len(self._swept[-1][0].x))
            self._swept.append((axis, self._sweep.run(axis, self._worlds((self.today,)), deadline)))
        return self._swept[level][1].at(0, points)

    def values(self, level: int, worlds: Sequence[InWorld], deadline: Deadline) -> list[Array]:
        values = []
        for first in range(0, len(worlds), _WORLDS_A_SWEEP):
            problems, points = zip(*worlds[first : first + _WORLDS_A_SWEEP], strict=True)
            swept = self._sweep.run(self._swept[level][0], self._worlds(problems), deadline)
            values += [swept.at(row, own) for row, own in enumerate(points)]
        return values

    def limit(self, sequences: Array, worlds: Sequence[Problem]) -> Limit:
        limit = limit_of(sequences, Convergence())
        is_resolved = self._resolves_peaks(len(sequences) - 1, worlds or [self.today])
        return limit if is_resolved else limit._replace(errors=_errors_under_a_peak(limit, sequences))

    def shows_changes(self, level: int, worlds: Sequence[Problem]) -> bool:
        """A peak that moves within a cell changes the error, and no level shows by how much."""
        return self._resolves_peaks(level - 1, [self.today, *worlds])

    def _resolves_peaks(self, level: int, worlds: Sequence[Problem]) -> bool:
        return self._swept[level][0].spacing <= min(map(_peak_width, worlds))

    def affords(self, level: int) -> bool:
        nodes = len(self._swept[0][0].x) << level
        return nodes <= min(_MOST_NODES, _MOST_WORK / len(self.today.claim.times))
