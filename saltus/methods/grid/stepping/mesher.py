"""Where a stepping grid's axis lies, how it moves, and where its nodes crowd."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from saltus.market.price_map import PriceMap
from saltus.methods.core.problem import Problem
from saltus.methods.grid.stepping.graded_axis import Focus, GradedAxis
from saltus.methods.grid.stepping.schedule import Period
from saltus.numerics.arrays import Array

LEVEL_WEIGHT = 0.6
"""Of the focus at a level that is watched on dates, against that of the spot."""

LEAST_WIDTH = 1e-11
"""A narrower focus would have cells that rounding cannot tell apart."""

_LEAST_SPOT_WIDTH = 1e-3  # in log price. With finer cells, gamma would be the rounding of the values

# A law is sharply peaked if its transform is still this large at this frequency, in radians a deviation.
_PEAK_SHARE, _PEAK_FREQUENCY = 0.3, 10
_NARROWEST_PEAK = 0.01  # deviations

_STRONG_DRIFT = 3  # deviations by the horizon. Beyond this the axis moves with the forward


class MeshDensity(NamedTuple):
    """How closely an axis's nodes lie. A width is in deviations of the log price, over the time that matters there."""

    spacing: float
    """Of the coarsest axis, in the coordinate in which its nodes are even."""
    spot_width: float
    level_width: float
    strike_width: float
    strike_weight: float
    """Against that of the spot."""
    barrier_width: float = math.inf
    """The distance from a continuous barrier, in log price, within which the nodes need crowd no further."""
    widest_cell: float = math.inf
    """On the coarsest axis, in log price."""


class Cover(NamedTuple):
    """What an axis must hold, as logs of the modelled price over its forward."""

    lowest_spot: float
    highest_spot: float
    """Of the problems that share the grid, over the first one's."""
    below: float
    above: float
    """How far a path may stray."""
    finest_detail: float = math.inf
    """The distance from the spot of an exercise boundary that is known to be beside it."""


class MeshInputs(NamedTuple):
    """What every mesher is made from."""

    problem: Problem
    periods: Sequence[Period]
    strikes: Sequence[float]
    cover: Cover
    density: MeshDensity
    fineness: float
    """What the density's spacing is divided by."""


class Placing(NamedTuple):
    """Where one world's axis is, at each of some times: a `StepSchedule`'s fields of these names."""

    centres: Array
    scales: Array


class Mesher(ABC):
    """Gives each period its axis, and says whether that axis's lower and upper ends are barriers."""

    axes: list[GradedAxis]
    closed: list[tuple[bool, bool]]

    def __init__(self, inputs: MeshInputs) -> None:
        self.problem, self.periods, self._strikes, self._cover, self.density, self._fineness = inputs

    @abstractmethod
    def placing(self, period_of: Array, times: Array, log_forwards: Array, price_map: PriceMap) -> Placing:
        """Returns where the axis is at these times, each of which is in the period that `period_of` gives."""

    def _axis(self, low: float, high: float, foci: list[Focus], anchor: float | None) -> GradedAxis:
        """A focus as wide as the whole axis keeps its cells under the widest that the density allows."""
        if weight := self.density.spacing * (high - low) / self.density.widest_cell:
            foci = [*foci, Focus((low + high) / 2, high - low, weight)]
        return GradedAxis(low, high, foci, self.density.spacing / self._fineness, anchor)

    def deviation_at(self, time: float) -> float:
        """Returns the standard deviation of the log price at a time."""
        return self.problem.deviation_after(float(self.problem.market.clock.at(time)))

    def spot_width(self, detail: float) -> float:
        """Returns the width of the focus at the spot, if today's values have detail on this scale of the log price."""
        return max(self.density.spot_width * detail, _LEAST_SPOT_WIDTH)

    def _spot_focus(self, centre: float, width: float) -> Focus:
        lowest, highest = self._cover.lowest_spot, self._cover.highest_spot
        return Focus(
            centre + (lowest + highest) / 2,
            max(min(width, self._cover.finest_detail, self._sharp_kink()), (highest - lowest) / 2, LEAST_WIDTH),
        )

    def _sharp_kink(self) -> float:
        """Returns how far from the spot the strike's kink is, if most paths hardly move, so that it stays sharp.

        That is so for a short life with little diffusion. Cells that are wider than this can settle on a wrong value.
        """
        problem, strikes = self.problem, self._strikes
        model, duration = problem.model, np.array([problem.duration])
        if not (strikes and model.has_jumps):
            return math.inf
        frequency = _PEAK_FREQUENCY / problem.deviation
        cumulant = complex(model.cumulant(np.array([[1j * frequency]]), duration)[0])
        if cumulant.real < math.log(_PEAK_SHARE):
            return math.inf
        drift = cumulant.imag / frequency - model.convexity(duration)[0] + problem.market.log_growth(problem.horizon)
        to_strike = math.log(strikes[0] / problem.market.modelled_spot)
        return max(abs(float(drift)), abs(to_strike), _NARROWEST_PEAK * problem.deviation)

    def strike_focus(self, place: float) -> Focus:
        return Focus(place, self.density.strike_width * self.problem.deviation, self.density.strike_weight)

    def _strike_foci(self, last_origin: float) -> list[Focus]:
        return [self.strike_focus(math.log(strike) - last_origin) for strike in sorted(set(self._strikes))]


class MeshPoints(NamedTuple):
    """What a task asks of an axis that has no barrier at its ends."""

    foci: list[Focus]
    """Where the nodes crowd, besides at the spot. The first one's centre is a node."""
    spot_width: float
    """The width of the focus at the spot, in log price."""
    starts: Sequence[float] = ()
    """Places besides the spot from which the axis must hold every path."""
    further_down: float = 0.0
    """How much lower it must go even so."""


class OpenMesher(Mesher):
    """One axis for all periods, with no barrier at its ends. It stands still, unless the drift would sweep across it.

    An exercise boundary moves slowly on an axis that stands still, which keeps gamma sharp beside it.
    """

    def __init__(
        self, inputs: MeshInputs, points_on: "Callable[[OpenMesher], MeshPoints]", still_until: float = 0.0
    ) -> None:
        """`points_on` places a task's points. Even under a strong drift, the axis stands still until `still_until`."""
        super().__init__(inputs)
        problem, periods, cover = self.problem, self.periods, self._cover
        ends = np.array([0.0, *(period.end for period in periods)])
        has_mild_drift = np.ptp(problem.market.accrued_carry(ends)) < _STRONG_DRIFT * problem.deviation
        self.still_until = problem.horizon if has_mild_drift else still_until
        points, centres = points_on(self), self.centres(ends)
        low = min([centres.min() + cover.lowest_spot, *points.starts]) - cover.below - points.further_down
        high = max([centres.max() + cover.highest_spot, *points.starts]) + cover.above
        foci = [self._spot_focus(0.0, points.spot_width), *points.foci]
        anchor = (points.foci or foci)[0].centre
        self.axes = [self._axis(float(low), float(high), foci, anchor)] * len(periods)
        self.closed = [(False, False)] * len(periods)

    def centres(self, times: Array) -> Array:
        """Returns where the forward is on the axis at these times."""
        centres: Array = self.problem.market.accrued_carry(np.minimum(times, self.still_until))
        return centres

    def strikes_at_maturity(self) -> list[Focus]:
        """Returns a focus at each strike, from the lowest."""
        horizon = self.problem.horizon
        return self._strike_foci(float(self.problem.market.log_forward(horizon) - self.centres(np.array([horizon]))[0]))

    def placing(self, period_of: Array, times: Array, log_forwards: Array, price_map: PriceMap) -> Placing:
        # In a bumped world the forward moves on the axis, so that strikes and levels keep their places among the nodes.
        bumps = log_forwards - self.problem.market.log_forward(times)
        # It must not jump between two periods, as a bumped dividend would make it, since the values there stay in place.
        bumps[1:] -= ((bumps[1:] - bumps[:-1]) * (period_of[1:] != period_of[:-1])).cumsum()
        return Placing(self.centres(times) + bumps, np.ones(len(times)))
