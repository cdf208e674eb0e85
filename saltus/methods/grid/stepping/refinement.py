"""How far a stepping grid is refined, and the errors that it then reports."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.events import Events
from saltus.claims.forms import American
from saltus.market.greeks import Greek
from saltus.methods.common import surfaces
from saltus.methods.common.early_exercise import better_of_now_and_later, boundary_diagnostics, held_or_exercised
from saltus.methods.common.extrapolation import (
    TERMS_NEEDED,
    Convergence,
    Limit,
    error_of_last,
    error_under_ripple,
    last_revisions,
)
from saltus.methods.common.forwards import Solution
from saltus.methods.common.refinement import Refinement
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import errors_wanted, output_sizes
from saltus.methods.core.usable import are_good_enough, usable_errors
from saltus.methods.grid.common.differences import Difference
from saltus.methods.grid.common.reach import LOST_SHARE
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.models.base import TIME
from saltus.numerics.arrays import Array

_NOISE = 0.5  # of the error that is wanted: changes that add up to so little need not shrink

# In modelled seconds, the most that one level may take: for a tolerance, for a Greek that is not yet usable or settled,
# and for one that is only to be made sharper.
_MOST_SECONDS, _MOST_USABLE_SECONDS, _MOST_UNASKED_SECONDS = 10.0, 5.0, 0.02

# Before a level that takes this long, a finer ladder is tried, if no settled error is so many times too large.
_DEAR_SECONDS, _WITHIN_REACH = 0.03, 4.0
_CLEARLY_MORE_STEPS = 1.25  # with many dates both ladders take the same steps, and agree on whatever error those leave

PRICE_FLOOR, GREEK_FLOOR = 3 * LOST_SHARE, 100 * LOST_SHARE
"""As shares of an output's size, for the axis's ends and for rounding."""


class Reading(NamedTuple):
    """What one level says of one problem."""

    outputs: Array
    """If the claim may be exercised today, these are what holding on is worth."""
    margin: float = math.nan
    """For an American, how far the spot is outside the exercise region, in log price."""
    boundaries: tuple[float, float] = (math.nan, math.nan)
    """The spots at that region's two ends, the one nearer to the strike first. NaN where it has no end."""
    beside: Array | None = None
    """The outputs on either side of the spot, at the distances at which this level and the next two are judged.

    The axes are the output, the distance and the side. NaN where the point is beyond a barrier or a boundary.
    """


class Ladder(ABC):
    """The ever finer levels of a stepping grid on which one problem is read."""

    rollback: Rollback
    known: Solution
    """The outputs of the part of the claim that is left off the grid."""
    hides_first_order = False
    """As in `Convergence`."""
    rippling: Collection[Greek] = ()
    """The Greeks whose differences magnify how the price ripples as an exercise boundary or a kink crosses the cells."""
    differences: dict[Greek, Difference]
    """For each Greek that needs bumped worlds. One that is taken out is NaN on the later levels."""

    @abstractmethod
    def reading(self, level: int, deadline: Deadline) -> Reading:
        """Returns the outputs of the part of the claim that needs the grid."""

    @abstractmethod
    def seconds(self, level: int) -> float:
        """Returns the modelled cost of a level."""

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of its finest level."""
        return self.rollback.diagnostics(level)

    def finer(self) -> "Ladder | None":
        """Returns a ladder each of whose levels lies between this one's and its next, if there is one."""
        return None


class Shortfall(NamedTuple):
    """How far the errors so far are from those that are wanted, and what it is worth to close that gap."""

    is_required: bool
    """Whether a tolerance is unmet or a Greek is unusable. Otherwise a Greek could at most be sharper."""
    most_seconds: float
    """That one more level may take. It is 0 if every error is small enough."""
    ratio: float
    """The largest ratio of a settled error to the one that is needed."""


class _LadderRefinement(Refinement):
    fewest_levels = 3

    def __init__(self, problem: Problem, ladder: Ladder, coarser: "_LadderRefinement | None" = None) -> None:
        """`coarser` has solved as many levels of a slightly coarser ladder. Comparing the two narrows the errors."""
        super().__init__()
        self._coarser = coarser
        self._problem = problem
        self._ladder = ladder
        self._known = ladder.known
        self._sizes = output_sizes(problem)
        of_price, of_greek = (
            (surfaces.PRICE_FLOOR, surfaces.GREEK_FLOOR) if problem.surface_model else (PRICE_FLOOR, GREEK_FLOOR)
        )
        self._floors = self._sizes * np.append(of_price, np.full(len(problem.greeks), of_greek))
        for output, greek in enumerate(problem.greeks, start=1):
            if (
                problem.surface_model and greek.wrt == TIME
            ):  # a fit errs over the whole life, however soon the first date is
                self._floors[output] = of_greek * self._sizes[0] / problem.horizon
        self._readings: list[Reading] = []
        self.finer: _LadderRefinement | None = None
        """That of a slightly finer ladder, if it has met the needs in place of one more level of this one."""

    def solve(self, level: int, deadline: Deadline) -> Array:
        self._readings.append(self._ladder.reading(level, deadline))
        self.convergence = Convergence(is_smooth=False, hides_first_order=self._ladder.hides_first_order)
        return self._readings[-1].outputs

    def goes_on(self, deadline: Deadline) -> bool:
        self._finish_bumped_greeks()
        shortfall, seconds = self._shortfall(), self._ladder.seconds(len(self.levels))
        if seconds > _DEAR_SECONDS:
            self.finer = self._on_finer_ladder(shortfall, deadline)
        return not self.finer and seconds < shortfall.most_seconds

    def _on_finer_ladder(self, shortfall: Shortfall, deadline: Deadline) -> "_LadderRefinement | None":
        """Returns as many levels of a slightly finer ladder, if they are likely to be enough, and are."""
        ladder, levels = self._ladder.finer(), len(self.levels)
        if not ladder or not shortfall.is_required or shortfall.ratio > _WITHIN_REACH:
            return None
        finer = _LadderRefinement(self._problem, ladder, self)
        for output, figures in self.finished.items():
            finer._finish(output, *figures)
        if ladder.seconds(levels - 1) >= shortfall.most_seconds:
            return None
        finer.levels = [finer.solve(level, deadline) for level in range(levels)]
        return None if finer._shortfall().is_required else finer

    def adjusted(self, limit: Limit, sequences: Array) -> Limit:
        limit.errors[1:] = np.fmax(limit.errors[1:], self._hidden_errors(sequences[:, 1:]))
        if not self._coarser:
            return limit
        steps, coarser_steps = (each._ladder.rollback.steps(len(sequences) - 1) for each in (self, self._coarser))
        has_more_steps = steps > _CLEARLY_MORE_STEPS * coarser_steps
        return limit.narrowed_by(self._coarser.limit(), has_more_steps and len(sequences) >= TERMS_NEEDED)

    def _hidden_errors(self, greeks: Array) -> Array:
        """Returns lower bounds on the Greeks' errors, from the points beside the spot and from any ripple."""
        errors = np.zeros(greeks.shape[1])
        first, second, third = (reading.beside for reading in self._readings[-3:])
        if first is not None and second is not None and third is not None:
            # A revision swings about 0 along the axis, and the spot may lie where it crosses. The error need not cross there.
            revisions = last_revisions(np.array([first[1:, 2], second[1:, 1], third[1:, 0]]))
            errors = np.fmax.reduce(revisions, axis=1, initial=0.0)
        if rippling := self._ladder.rippling:
            ripples = [greek in rippling for greek in self._problem.greeks]
            errors = np.where(ripples, np.fmax(errors, error_under_ripple(greeks)), errors)
        return errors

    def _finish_bumped_greeks(self) -> None:
        """Stops solving for each bumped Greek that is good enough, since few need as fine a grid as the price does."""
        problem, differences = self._problem, self._ladder.differences
        # An exercise boundary moves from node to node, which makes three levels too few to judge a Greek by.
        if not differences or (problem.claim.form(American) is not None and len(self._readings) < TERMS_NEEDED):
            return
        values, errors, is_slow = self.limit(is_wary=True)  # coarse levels may show the second order by chance
        whole_values, whole_errors = values + self._known.values, errors + self._floors + self._known.errors
        wanted = errors_wanted(problem, whole_values, self._sizes)
        is_finished = are_good_enough(problem, whole_values, whole_errors, wanted) & ~is_slow
        for output, greek in enumerate(problem.greeks, start=1):
            if greek in differences and is_finished[output]:
                self._finish(output, values[output], errors[output])

    def _finish(self, output: int, value: float, error: float) -> None:
        self.finished[output] = value, error
        self._ladder.differences.pop(self._problem.greeks[output - 1], None)

    def _shortfall(self) -> Shortfall:
        problem, found = self._problem, self.findings()
        has_room = found.errors > 2 * self._floors + self._known.errors
        is_short = has_room & (found.errors > errors_wanted(problem, found.values, self._sizes))
        is_unsettled = np.isin(problem.outputs, found.unsettled)
        usable = usable_errors(problem, found.values, found.errors)
        ratios = found.errors / np.minimum(problem.tolerances, usable)
        ratio = float(ratios.max(where=has_room & ~is_unsettled, initial=0.0))
        if ((is_short | is_unsettled) & np.isfinite(problem.tolerances)).any():
            return Shortfall(True, _MOST_SECONDS, ratio)
        if (is_unsettled | (has_room & np.isfinite(usable))).any():
            return Shortfall(True, _MOST_USABLE_SECONDS, ratio)
        return Shortfall(False, _MOST_UNASKED_SECONDS if is_short.any() else 0.0, ratio)

    def findings(self) -> Findings:
        """Returns the outputs of the whole claim, from the levels so far."""
        problem, readings = self._problem, self._readings
        values, errors, is_slow = self.limit()
        held = Solution(values + self._known.values, errors + self._floors + self._known.errors)
        noise = np.maximum(_NOISE * errors_wanted(problem, held.values, self._sizes), self._floors)
        is_unsettled = is_slow & (errors > noise)
        diagnostics = self._ladder.diagnostics(len(readings) - 1)
        events = problem.claim.form(Events)
        if american := problem.claim.form(American):
            margin, margin_error, of_boundary = self._region()
            diagnostics |= of_boundary
            held = held_or_exercised(problem, american.option, held, margin, margin_error)
        elif events and events.exercise and events.exercise.today:
            held = better_of_now_and_later(problem, events.exercise.option, held)
        return Findings(*held, diagnostics, tuple(compress(problem.outputs, is_unsettled & (held.errors > 0))))

    def _region(self) -> tuple[float, float, dict[str, JsonValue]]:
        """Returns the spot's margin outside the exercise region, its error, and what the result says of the region."""
        figures = np.array([[reading.margin, *reading.boundaries] for reading in self._readings])
        margin_error, error, _ = error_of_last(figures).tolist()
        margin, boundary, far_boundary = figures[-1].tolist()
        return margin, margin_error, boundary_diagnostics(boundary, error, far_boundary)


def refined(problem: Problem, ladder: Ladder, deadline: Deadline) -> Findings:
    """Returns a problem's outputs from as many levels as its tolerances and its Greeks need."""
    refinement = _LadderRefinement(problem, ladder)
    refinement.refine(deadline)
    return (refinement.finer or refinement).findings()
