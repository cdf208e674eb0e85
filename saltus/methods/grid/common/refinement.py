"""Ever finer levels of a stepping grid, extrapolated until the tolerances are met."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.events import Events
from saltus.claims.forms import American
from saltus.market.greeks import Greek
from saltus.methods.common.early_exercise import better_of_now_and_later, boundary_diagnostics, held_or_exercised
from saltus.methods.common.extrapolation import TERMS_NEEDED
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline, OutOfTime
from saltus.methods.core.deterministic import Findings
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import errors_wanted, output_sizes
from saltus.methods.core.usable import are_good_enough, usable_errors
from saltus.methods.grid.common.limits import Limit, error_of_last, error_under_ripple, last_moves, limit_of
from saltus.methods.grid.common.reach import LOST_SHARE
from saltus.numerics.arrays import Array

_FEWEST_LEVELS = 3
_NOISE = 0.5  # of the error that is wanted: changes that add up to so little need not shrink

# In modelled seconds, the most that one level may take: for a tolerance, for a Greek that is not yet usable or settled,
# and for one that is only to be made sharper.
_MOST_SECONDS, _MOST_USABLE_SECONDS, _MOST_UNASKED_SECONDS = 10.0, 5.0, 0.02

# Before a level that takes this long, a finer ladder is tried, if no settled error is so many times too large.
_DEAR_SECONDS, _WITHIN_REACH = 0.25, 4.0
_CLEARLY_MORE_STEPS = 1.25  # with many dates both ladders take the same steps, and agree on whatever error those leave

_PRICE_FLOOR, _GREEK_FLOOR = 3 * LOST_SHARE, 100 * LOST_SHARE  # of an output's size: the axis's ends, and rounding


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
    """The levels on which one problem is read."""

    hides_first_order = False
    """Whether the error has a part of the first order, which that of the second may hide for several levels."""
    has_ripple = False
    """Whether the price ripples as a kink at the exercise boundary crosses the cells. A bump magnifies that."""
    bumps: dict[Greek, float]
    """How far the world is moved for each Greek that is a difference. One that is taken out is NaN on the later levels."""

    @abstractmethod
    def reading(self, level: int, deadline: Deadline) -> Reading:
        """Returns the outputs of the part of the claim that needs the grid."""

    @abstractmethod
    def known(self) -> Solution:
        """Returns the outputs of the rest."""

    @abstractmethod
    def seconds(self, level: int) -> float:
        """Returns the modelled cost of a level."""

    @abstractmethod
    def steps(self, level: int) -> int:
        """Returns a level's number of time steps."""

    @abstractmethod
    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of its finest level."""

    def finer(self) -> "Ladder | None":
        """Returns a ladder each of whose levels lies between this one's and its next, if there is one."""
        return None


class _Lack(NamedTuple):
    """What a refinement still lacks."""

    is_required: bool
    """Whether it is a tolerance or a usable Greek, and not only a sharper Greek."""
    most_seconds: float
    """That one more level may take. It is 0 if nothing is lacking."""
    shortfall: float
    """The largest ratio of a settled error to the one that is needed."""


class _Refinement:
    def __init__(self, problem: Problem, ladder: Ladder, coarser: "_Refinement | None" = None) -> None:
        """`coarser` has gone as far on another ladder."""
        self._coarser = coarser
        self._problem = problem
        self._ladder = ladder
        self._known = ladder.known()
        self._sizes = output_sizes(problem)
        self._floors = self._sizes * np.append(_PRICE_FLOOR, np.full(len(problem.greeks), _GREEK_FLOOR))
        self._readings: list[Reading] = []
        self._finished: dict[int, tuple[float, float]] = {}
        """The value and the error of each output whose world is no longer solved."""

    def run(self, deadline: Deadline) -> Findings:
        with suppress(OutOfTime):
            for level in count():
                self._readings.append(self._ladder.reading(level, deadline))
                deadline.has_estimate = level + 1 >= _FEWEST_LEVELS
                if deadline.has_estimate:
                    self._drop_finished_worlds()
                    lack, seconds = self._lack(), self._ladder.seconds(level + 1)
                    if seconds > _DEAR_SECONDS and (enough := self._on_finer_ladder(lack, deadline)):
                        return enough
                    if seconds >= lack.most_seconds:
                        break
        return self._findings()

    def _on_finer_ladder(self, lack: _Lack, deadline: Deadline) -> Findings | None:
        """Returns the findings of as many levels of a finer ladder, if they are likely to be enough, and are."""
        ladder, levels = self._ladder.finer(), len(self._readings)
        if not ladder or not lack.is_required or lack.shortfall > _WITHIN_REACH:
            return None
        finer = _Refinement(self._problem, ladder, self)
        for output, figures in self._finished.items():
            finer._finish(output, *figures)
        if ladder.seconds(levels - 1) >= lack.most_seconds:
            return None
        finer._readings = [ladder.reading(level, deadline) for level in range(levels)]
        return None if finer._lack().is_required else finer._findings()

    def _limits(self, is_wary: bool = False) -> Limit:
        sequences = np.array([reading.outputs for reading in self._readings])
        limit = limit_of(sequences, self._ladder.hides_first_order, is_wary)
        limit.errors[1:] = np.fmax(limit.errors[1:], self._hidden_errors(sequences[:, 1:]))
        if coarser := self._coarser:
            level = len(sequences) - 1
            has_more_steps = self._ladder.steps(level) > _CLEARLY_MORE_STEPS * coarser._ladder.steps(level)
            limit = limit.narrowed_by(coarser._limits(), has_more_steps and len(sequences) >= TERMS_NEEDED)
        for output, (value, error) in self._finished.items():
            limit.values[output], limit.errors[output], limit.is_slow[output] = value, error, False
        return limit

    def _hidden_errors(self, greeks: Array) -> Array:
        """Returns what the Greeks' errors are at least, however well their changes at the spot may look."""
        errors = np.zeros(greeks.shape[1])
        first, second, third = (reading.beside for reading in self._readings[-_FEWEST_LEVELS:])
        if first is not None and second is not None and third is not None:
            # A move swings about 0 along the axis, and the spot may lie where it crosses. The error need not cross there.
            moves = last_moves(np.array([first[1:, 2], second[1:, 1], third[1:, 0]]))
            errors = np.fmax.reduce(moves, axis=1, initial=0.0)
        if self._ladder.has_ripple:
            is_difference = [greek in self._ladder.bumps for greek in self._problem.greeks]
            errors = np.where(is_difference, np.fmax(errors, error_under_ripple(greeks)), errors)
        return errors

    def _drop_finished_worlds(self) -> None:
        """A Greek seldom needs as fine a grid as the price does."""
        problem, bumps = self._problem, self._ladder.bumps
        # An exercise boundary moves from node to node, which makes three levels too few to judge a Greek by.
        if not bumps or (problem.claim.form(American) is not None and len(self._readings) < TERMS_NEEDED):
            return
        values, errors, is_slow = self._limits(is_wary=True)  # coarse levels may show the second order by chance
        whole_values, whole_errors = values + self._known.values, errors + self._floors + self._known.errors
        wanted = errors_wanted(problem, whole_values, self._sizes)
        is_finished = are_good_enough(problem, whole_values, whole_errors, wanted) & ~is_slow
        for output, greek in enumerate(problem.greeks, start=1):
            if greek in bumps and is_finished[output]:
                self._finish(output, values[output], errors[output])

    def _finish(self, output: int, value: float, error: float) -> None:
        self._finished[output] = value, error
        self._ladder.bumps.pop(self._problem.greeks[output - 1], None)

    def _lack(self) -> _Lack:
        problem, found = self._problem, self._findings()
        has_room = found.errors > 2 * self._floors + self._known.errors
        is_short = has_room & (found.errors > errors_wanted(problem, found.values, self._sizes))
        is_unsettled = np.isin(problem.outputs, found.unsettled)
        usable = usable_errors(problem, found.values, found.errors)
        ratios = found.errors / np.minimum(problem.tolerances, usable)
        shortfall = float(ratios.max(where=has_room & ~is_unsettled, initial=0.0))
        if ((is_short | is_unsettled) & np.isfinite(problem.tolerances)).any():
            return _Lack(True, _MOST_SECONDS, shortfall)
        if (is_unsettled | (has_room & np.isfinite(usable))).any():
            return _Lack(True, _MOST_USABLE_SECONDS, shortfall)
        return _Lack(False, _MOST_UNASKED_SECONDS if is_short.any() else 0.0, shortfall)

    def _findings(self) -> Findings:
        problem, readings = self._problem, self._readings
        values, errors, is_slow = self._limits()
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
        unsettled = [
            name for name, doubt in zip(problem.outputs, is_unsettled & (held.errors > 0), strict=True) if doubt
        ]
        return Findings(held.values, held.errors, diagnostics, tuple(unsettled))

    def _region(self) -> tuple[float, float, dict[str, JsonValue]]:
        """Returns the spot's margin outside the exercise region, its error, and what the result says of the region."""
        figures = np.array([[reading.margin, *reading.boundaries] for reading in self._readings])
        margin_error, error, _ = error_of_last(figures).tolist()
        margin, boundary, far_boundary = figures[-1].tolist()
        return margin, margin_error, boundary_diagnostics(boundary, error, far_boundary)


def refined(problem: Problem, ladder: Ladder, deadline: Deadline) -> Findings:
    """Returns a problem's outputs from as many levels as its tolerances lack."""
    return _Refinement(problem, ladder).run(deadline)
