"""Where a stepping grid's axis lies, how it moves, and where its nodes crowd."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.claims.events import Corridor
from saltus.market.escrow import PriceMap
from saltus.methods.core.problem import Problem
from saltus.methods.grid.stepping.graded_axis import Focus, GradedAxis
from saltus.methods.grid.stepping.periods import Period
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.methods.grid.stepping.task import Task
from saltus.numerics.arrays import Array

# The widths and the weights that are the same under every model. The others are in a stepper's `MeshDensity`.
_LEAST_SPOT_WIDTH = 1e-3  # in log price. With finer cells, gamma would be the rounding of the values
_LEVEL_WEIGHT = 0.6
_EXTREME_WIDTH = 0.25
_BARRIER_WEIGHT = 0.4
_RUNNING_SHARE = 0.3  # of the last price's deviation: about half of a mean's
_MOST_FOCUSED_LEVELS = 3
_LEAST_WIDTH = 1e-11  # a narrower focus would have cells that rounding cannot tell apart

# A law is sharply peaked if its transform is still this large at this frequency, in radians a deviation.
_PEAK_SHARE, _PEAK_FREQUENCY = 0.3, 10
_NARROWEST_PEAK = 0.01  # deviations

_STRONG_DRIFT = 3  # deviations by the horizon. Beyond this the axis moves with the forward
_NEAR_STRIKE = 5  # deviations
_BESIDE_BARRIER = 0.1  # of the spot's distance from a barrier: the nodes must be even on that scale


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


class Placing(NamedTuple):
    """Where one world's axis is, at each of some times."""

    centres: Array
    scales: Array


class Mesher(ABC):
    """Gives each period its axis."""

    axes: list[GradedAxis]
    closed: list[tuple[bool, bool]]

    def __init__(
        self, problem: Problem, task: Task, periods: Sequence[Period], cover: Cover, stepper: type[Stepper]
    ) -> None:
        self._problem = problem
        self._task = task
        self._periods = periods
        self._cover = cover
        self._density = stepper.density(problem)
        self._spacing = self._density.spacing / stepper.fineness

    @abstractmethod
    def placing(self, period_of: Array, times: Array, log_forwards: Array, price_map: PriceMap) -> Placing:
        """Returns where the axis is at these times, each of which is in the period that `period_of` gives."""

    def _axis(self, low: float, high: float, foci: list[Focus], anchor: float | None) -> GradedAxis:
        """A focus as wide as the whole axis keeps its cells under the widest that the stepper allows."""
        if weight := self._density.spacing * (high - low) / self._density.widest_cell:
            foci = [*foci, Focus((low + high) / 2, high - low, weight)]
        return GradedAxis(low, high, foci, self._spacing, anchor)

    def _deviation(self, time: float) -> float:
        return self._problem.model.deviation(float(self._problem.market.clock.at(time)))

    def _spot_focus(self, centre: float, width: float) -> Focus:
        lowest, highest = self._cover.lowest_spot, self._cover.highest_spot
        return Focus(
            centre + (lowest + highest) / 2,
            max(min(width, self._cover.finest_detail, self._sharp_kink()), (highest - lowest) / 2, _LEAST_WIDTH),
        )

    def _sharp_kink(self) -> float:
        """Returns how far from the spot the strike's kink is, if most paths hardly move, so that it stays sharp.

        That is so for a short life with little diffusion. Cells that are wider than this can settle on a wrong value.
        """
        problem, options = self._problem, self._task.options
        model, duration = problem.model, np.array([problem.duration])
        if not (options and model.has_jumps):
            return math.inf
        frequency = _PEAK_FREQUENCY / problem.deviation
        cumulant = complex(model.cumulant(np.array([[1j * frequency]]), duration)[0])
        if cumulant.real < math.log(_PEAK_SHARE):
            return math.inf
        drift = cumulant.imag / frequency - model.convexity(duration)[0] + problem.market.log_growth(problem.horizon)
        to_strike = math.log(options[0].strike / problem.market.modelled_spot)
        return max(abs(float(drift)), abs(to_strike), _NARROWEST_PEAK * problem.deviation)

    def _strike_focus(self, place: float) -> Focus:
        return Focus(place, self._density.strike_width * self._problem.deviation, self._density.strike_weight)

    def _strike_foci(self, last_frame: float) -> list[Focus]:
        strikes = {option.strike for option in self._task.options}
        return [self._strike_focus(math.log(strike) - last_frame) for strike in sorted(strikes)]


class OpenMesher(Mesher):
    """One axis for all periods, with no barrier at its ends. It stands still, unless the drift would sweep across it.

    An exercise boundary moves slowly on an axis that stands still, which keeps gamma sharp beside it.
    """

    def __init__(
        self, problem: Problem, task: Task, periods: Sequence[Period], cover: Cover, stepper: type[Stepper]
    ) -> None:
        super().__init__(problem, task, periods, cover, stepper)
        ends = np.array([0.0, *(period.end for period in periods)])
        self._still_until = self._time_to_stand_still(ends)
        centres = self._centres(ends)
        low = centres.min() + cover.lowest_spot - cover.below
        high = centres.max() + cover.highest_spot + cover.above
        levels = self._level_foci()
        strikes = self._strike_foci(float(problem.market.log_forward(problem.horizon) - centres[-1]))
        if task.american:  # the result gives the boundary, wherever the spot is
            for place in self._boundary_limits():
                low, high = min(low, place - cover.below), max(high, place + cover.above)
            if self._still_until < problem.horizon:
                strikes.append(self._nearest_strike_focus(ends))
        if task.reduction:  # each date brings the values at the strike to bear on the rest
            place = strikes[0].centre
            low, high = min(low, place - cover.below), max(high, place + cover.above)
            if task.reduction.weights and problem.model.has_jumps:
                # Low fixings leave the whole strike to the last ones. Beyond its end the axis is right only for a diffusion.
                low += math.log(task.reduction.weights[-1])
            if task.reduction.is_extreme:
                between_dates = problem.model.deviation(problem.duration / len(problem.claim.times))
                strikes = [Focus(place, _EXTREME_WIDTH * between_dates, _LEVEL_WEIGHT)]
        foci = [self._spot_focus(0.0, self._spot_width()), *levels, *strikes]
        anchor = [*levels, *strikes, *foci][0].centre
        self.axes = [self._axis(float(low), float(high), foci, anchor)] * len(periods)
        self.closed = [(False, False)] * len(periods)

    def _time_to_stand_still(self, ends: Array) -> float:
        problem, option = self._problem, self._task.american
        market = problem.market
        if np.ptp(market.accrued_carry(ends)) < _STRONG_DRIFT * problem.deviation:
            return problem.horizon
        # Where the drift carries the price out of the money, all is decided at once, in a thin layer at the strike.
        if option and option.side * market.short_carry < 0:
            is_near_strike = abs(math.log(market.spot / option.strike)) < _NEAR_STRIKE * problem.deviation
            return self._periods[0].end if is_near_strike else 0.0
        return 0.0

    def _centres(self, times: Array) -> Array:
        centres: Array = self._problem.market.accrued_carry(np.minimum(times, self._still_until))
        return centres

    def placing(self, period_of: Array, times: Array, log_forwards: Array, price_map: PriceMap) -> Placing:
        # In a bumped world the forward moves on the axis, so that strikes and levels keep their places among the nodes.
        bumps = log_forwards - self._problem.market.log_forward(times)
        return Placing(self._centres(times) + bumps, np.ones(len(times)))

    def _boundary_limits(self) -> list[float]:
        """Returns the places on today's axis from which an exercise boundary starts: the strike, and r/q times it."""
        market, option = self._problem.market, self._task.american
        assert option is not None
        at_strike = math.log(option.strike / market.spot)
        rate, dividend_yield = (
            self._problem.world.discounting.short_rate,
            self._problem.world.discounting.short_rate - market.short_carry,
        )
        if rate * dividend_yield > 0 and option.side * (rate / dividend_yield - 1) > 0:
            return [at_strike, at_strike + math.log(rate / dividend_yield)]
        return [at_strike]

    def _nearest_strike_focus(self, ends: Array) -> Focus:
        """With little volatility, the value also has a kink wherever the forward just reaches the strike, as on an eve."""
        market, option = self._problem.market, self._task.american
        assert option is not None
        times = np.append(ends, [period.start for period in self._periods])
        gaps = market.price_map(times).log_modelled(option.strike) - market.log_forward(times)
        nearest = np.abs(gaps).argmin()
        return self._strike_focus(float(gaps[nearest] + self._centres(times)[nearest]))

    def _spot_width(self) -> float:
        """The sooner something happens, the finer is the detail that it leaves in today's values."""
        problem, task = self._problem, self._task
        first = next((each.end for each in self._periods if each.ends_on_eve), problem.claim.times[0])
        width = self._deviation(float(first))
        if task.reduction:
            width = _RUNNING_SHARE * problem.deviation
        elif task.events.triggers:  # each level has a focus of its own
            width = math.sqrt(width * problem.deviation)
        width = max(self._density.spot_width * width, _LEAST_SPOT_WIDTH)
        if task.american and self._still_until and problem.market.short_carry:
            layer = problem.deviation**2 / abs(problem.market.short_carry * problem.horizon)
            width = min(width, self._density.spot_width * layer)
        return width

    def _level_foci(self) -> list[Focus]:
        """Returns a focus for each of the levels that are watched on most dates, that of the most first."""
        problem, timeline = self._problem, self._problem.timeline
        dates_of: dict[float, set[int]] = defaultdict(set)
        for trigger in self._task.events.triggers:
            dates_of[trigger.level].update(trigger.dates)
        frames = timeline.log_forwards - self._centres(timeline.times)
        foci: list[Focus] = []
        for level in sorted(dates_of, key=lambda each: -len(dates_of[each]))[:_MOST_FOCUSED_LEVELS]:
            dates = sorted(dates_of[level])
            places = (timeline.price_map.log_modelled(level) - frames)[dates]
            between_dates = problem.model.deviation(problem.duration / len(dates))
            width = max(self._density.level_width * between_dates, float(places.std()))
            foci.append(Focus(float(places[len(places) // 2]), width, _LEVEL_WEIGHT / (1 + len(foci))))
        return foci


class _Walls(NamedTuple):
    """The barriers from one ex-date to the next."""

    closed: tuple[bool, bool]
    """Whether a path may reach the lower one, and the upper."""
    low: float
    high: float
    """The logs of the least and the greatest modelled price that a path may reach."""

    def at(self, corridor: Corridor, log_forwards: Array, price_map: PriceMap) -> tuple[Array, Array]:
        """Returns the frame, and half the corridor's width if it has two walls."""
        # A level under the value of the cash dividends is kept just out of reach.
        lower = np.maximum(price_map.log_modelled(corridor.lower), self.low - 1)
        upper = np.maximum(price_map.log_modelled(corridor.upper), self.low - 0.5)
        if all(self.closed):
            return (lower + upper) / 2, (upper - lower) / 2
        return (lower if self.closed[0] else upper if self.closed[1] else log_forwards), np.ones(len(log_forwards))


class CorridorMesher(Mesher):
    """An axis that ends on the barriers and moves with them. A dividend shifts the price, so it starts a new axis."""

    def __init__(
        self, problem: Problem, task: Task, periods: Sequence[Period], cover: Cover, stepper: type[Stepper]
    ) -> None:
        super().__init__(problem, task, periods, cover, stepper)
        assert task.corridor is not None
        self._corridor = task.corridor
        spot = problem.market.spot
        distance = min(spot - task.corridor.lower, task.corridor.upper - spot) / spot or math.inf
        self._barrier_width = max(min(stepper.barrier_width(problem), _BESIDE_BARRIER * distance), _LEAST_WIDTH)

        self._run_of = np.cumsum([0, *(period.ends_on_eve for period in periods[:-1])])
        """For each period, how many ex-dates have gone before it."""
        self._walls: list[_Walls] = []
        self._half_widths: list[float] = []
        axes: list[GradedAxis] = []
        later_walls: list[float] = []
        for run in reversed(range(self._run_of[-1] + 1)):
            own = [period for period, its_run in zip(periods, self._run_of, strict=True) if its_run == run]
            axis, later_walls = self._add_run(np.array([own[0].start, *(period.end for period in own)]), later_walls)
            axes.insert(0, axis)
        self.axes = [axes[run] for run in self._run_of]
        self.closed = [self._walls[run].closed for run in self._run_of]

    def _add_run(self, times: Array, later_walls: list[float]) -> tuple[GradedAxis, list[float]]:
        """Returns the axis for these times, and where its walls are at the first of them, from the forward."""
        problem, corridor, cover = self._problem, self._corridor, self._cover
        log_forwards, price_map = problem.market.log_forward(times), problem.market.price_map(times)
        least = float(log_forwards.min()) + cover.lowest_spot - cover.below
        most = float(log_forwards.max()) + cover.highest_spot + cover.above
        closed = (
            bool(price_map.log_modelled(corridor.lower).max() > least),
            bool(price_map.log_modelled(corridor.upper).min() < most),
        )
        walls = _Walls(closed, least, most)
        frames, half_widths = walls.at(corridor, log_forwards, price_map)
        self._walls.insert(0, walls)
        self._half_widths.insert(0, float(half_widths[-1]))

        centres = log_forwards - frames
        wall = float(half_widths[-1]) if all(closed) else 0.0
        low = -wall if closed[0] else float(centres.min()) + cover.lowest_spot - cover.below
        high = wall if closed[1] else float(centres.max()) + cover.highest_spot + cover.above
        if not all(closed):  # the forward may lie beyond the one barrier
            low, high = (low, max(high, cover.above)) if closed[0] else (min(low, -cover.below), high)
        ends = [end for end, is_closed in zip((low, high), closed, strict=True) if is_closed]

        # The barriers after the next dividend leave a kink, or a jump, inside this axis.
        edges = ends + [place + centres[-1] for place in later_walls if low < place + centres[-1] < high]
        foci = [Focus(edge, self._barrier_width, _BARRIER_WEIGHT) for edge in edges]
        width = max(self._density.spot_width * self._deviation(float(times[-1])), _LEAST_SPOT_WIDTH)
        foci.append(self._spot_focus(float(centres[0]), width))
        foci += self._strike_foci(float(frames[-1] + problem.market.log_forward(problem.horizon) - log_forwards[-1]))
        scale = float(half_widths[0] / half_widths[-1])
        return self._axis(low, high, foci, None), [end * scale - centres[0] for end in ends]

    def placing(self, period_of: Array, times: Array, log_forwards: Array, price_map: PriceMap) -> Placing:
        centres, scales = np.empty((2, len(times)))
        runs = self._run_of[period_of]
        for run, (walls, half_width) in enumerate(zip(self._walls, self._half_widths, strict=True)):
            own = runs == run
            frames, half_widths = walls.at(self._corridor, log_forwards[own], price_map[own])
            centres[own] = log_forwards[own] - frames
            scales[own] = half_widths / half_width
        return Placing(centres, scales)
