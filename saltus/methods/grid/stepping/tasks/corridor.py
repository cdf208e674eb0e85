"""The task of a claim with one or two continuous barriers, and the axes that end on them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.events import Corridor, Events, Payout
from saltus.market.price_map import PriceMap
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.drops import Landings
from saltus.methods.grid.stepping.graded_axis import Focus, GradedAxis
from saltus.methods.grid.stepping.mesher import LEAST_WIDTH, Mesher, MeshInputs, Placing
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.tasks.task import Solve, Task
from saltus.numerics.arrays import TINY, Array

_BARRIER_WEIGHT = 0.4  # of the focus at a barrier, against that of the spot
_OF_TOLERANCE = 0.4  # for the option that a breach gives, if that needs a grid too
_BESIDE_BARRIER = 0.1  # of the spot's distance from a barrier: the nodes must be even on that scale


@dataclass(frozen=True, eq=False)
class _SurePayout(Claim):
    """A payout as a corridor with no barriers, for a grid to value where no transform can."""

    payout: Payout

    def forms(self) -> Iterable[object]:
        yield Corridor(0.0, math.inf, self.payout, Payout())


@dataclass(frozen=True)
class CorridorTask(Task):
    """The grid holds the value less what a breach would give, which is 0 on the barriers and beyond them."""

    corridor: Corridor

    @classmethod
    def of(cls, corridor: Corridor) -> Self:
        return cls(Events((corridor.inside,)), corridor)

    @property
    def resting(self) -> Payout:
        return self.corridor.outside

    @property
    def paid_at_hit(self) -> float:
        return self.corridor.paid_at_hit

    def mesher(self, inputs: MeshInputs) -> Mesher:
        return _CorridorMesher(inputs, self.corridor)

    def known_outputs(self, problems: Sequence[Problem], solve: Solve) -> list[Solution]:
        """The cash at the hit is counted as if it were paid now. That has no Greeks."""
        if self.resting.option and not problems[0].scales_with_spot:
            sure = _SurePayout(problems[0].claim.times, self.resting, continuously_monitored=True)
            known = solve([each.about(sure).within(_OF_TOLERANCE) for each in problems])
        else:
            known = super().known_outputs(problems, solve)
        return [
            Solution(values + np.eye(1, len(values))[0] * self.paid_at_hit / problem.discount, errors)
            for problem, (values, errors) in zip(problems, known, strict=True)
        ]

    def on_eve(self, values: Array, stages: list[Stage], index: int, schedule: StepSchedule) -> Array:
        """The drop takes some nodes beyond a barrier, so their values fall to 0: by a jump, if small jumps are few.

        A bump shifts that edge by far less than a cell, which no node would notice. Differences across the nodes do.
        """
        stage, later = stages[index], stages[index - 1]

        def landings_in(world: StepSchedule) -> Array:
            """Returns where the drop takes each node: as a price, in whose units the later stage's nodes are logs."""
            origin, cash = world.log_forwards[later.start] - world.centres[later.start], world.cash[later.start]
            landings: Array = world.nodes_at(stage, stage.end) - world.centres[stage.end] + world.centres[later.start]
            return np.asarray(np.exp(landings / float(world.scales[later.start])) - cash * math.exp(-origin)).clip(0.0)

        nodes, landings = later.nodes, landings_in(schedule.unbumped or schedule)
        lowest, highest = np.exp(nodes[[0, -1]])
        is_outside = (later.closed[0] & (landings < lowest)) | (later.closed[1] & (landings > highest))
        earlier = np.where(is_outside, 0.0, Landings.of(landings, nodes).read(values))
        if schedule.unbumped:
            before, after = (np.clip(np.arange(len(landings)) + way, 0, len(landings) - 1) for way in (-1, 1))
            slopes = (earlier[..., after] - earlier[..., before]) / (landings[after] - landings[before] + TINY)
            earlier += slopes * (landings_in(schedule) - landings)
        return earlier


class _Walls(NamedTuple):
    """The barriers in one *run*: the periods from one ex-date to the next."""

    closed: tuple[bool, bool]
    """Whether a path may reach the lower one, and the upper."""
    low: float
    high: float
    """The logs of the least and the greatest modelled price that a path may reach."""

    def at(self, corridor: Corridor, log_forwards: Array, price_map: PriceMap) -> tuple[Array, Array]:
        """Returns the log modelled price at the axis's 0, and half the corridor's width if it has two walls."""
        # A level under the value of the cash dividends is kept just out of reach.
        lower = np.maximum(price_map.log_modelled(corridor.lower), self.low - 1)
        upper = np.maximum(price_map.log_modelled(corridor.upper), self.low - 0.5)
        if all(self.closed):
            return (lower + upper) / 2, (upper - lower) / 2
        return (lower if self.closed[0] else upper if self.closed[1] else log_forwards), np.ones(len(log_forwards))


class _CorridorMesher(Mesher):
    """An axis that ends on the barriers and moves with them. A dividend shifts the price, so it starts a new axis."""

    def __init__(self, inputs: MeshInputs, corridor: Corridor) -> None:
        super().__init__(inputs)
        self._corridor = corridor
        spot, periods = self.problem.market.spot, self.periods
        distance = min(spot - corridor.lower, corridor.upper - spot) / spot or math.inf
        self._barrier_width = max(min(self.density.barrier_width, _BESIDE_BARRIER * distance), LEAST_WIDTH)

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
        """Returns the axis of the run that has these times, and the prices that the drop at the first takes to its barriers.

        Those, like the next run's `later_walls`, are logs of the modelled price over its forward.
        """
        problem, corridor, cover = self.problem, self._corridor, self._cover
        log_forwards, price_map = problem.market.log_forward(times), problem.market.price_map(times)
        least = float(log_forwards.min()) + cover.lowest_spot - cover.below
        most = float(log_forwards.max()) + cover.highest_spot + cover.above
        closed = (
            bool(price_map.log_modelled(corridor.lower).max() > least),
            bool(price_map.log_modelled(corridor.upper).min() < most),
        )
        walls = _Walls(closed, least, most)
        origins, half_widths = walls.at(corridor, log_forwards, price_map)
        self._walls.insert(0, walls)
        self._half_widths.insert(0, float(half_widths[-1]))

        centres = log_forwards - origins
        wall = float(half_widths[-1]) if all(closed) else 0.0
        low = -wall if closed[0] else float(centres.min()) + cover.lowest_spot - cover.below
        high = wall if closed[1] else float(centres.max()) + cover.highest_spot + cover.above
        if not all(closed):  # the forward may lie beyond the one barrier
            low, high = (low, max(high, cover.above)) if closed[0] else (min(low, -cover.below), high)
        ends = [end for end, is_closed in zip((low, high), closed, strict=True) if is_closed]

        # The barriers after the next dividend leave a kink, or a jump, inside this axis.
        edges = ends + [place + centres[-1] for place in later_walls if low < place + centres[-1] < high]
        foci = [Focus(edge, self._barrier_width, _BARRIER_WEIGHT) for edge in edges]
        width = self.spot_width(self.deviation_at(float(times[-1])))
        foci.append(self._spot_focus(float(centres[0]), width))
        foci += self._strike_foci(float(origins[-1] + problem.market.log_forward(problem.horizon) - log_forwards[-1]))
        scale = float(half_widths[0] / half_widths[-1])
        walls_then = np.array(ends) * scale - centres[0]
        if cash := float(problem.market.cash_drops.on(times[:1])[0]):
            walls_then = np.logaddexp(walls_then, math.log(cash) - log_forwards[0])
        return self._axis(low, high, foci, None), walls_then.tolist()

    def placing(self, period_of: Array, times: Array, log_forwards: Array, price_map: PriceMap) -> Placing:
        centres, scales = np.empty((2, len(times)))
        runs = self._run_of[period_of]
        for run, (walls, half_width) in enumerate(zip(self._walls, self._half_widths, strict=True)):
            own = runs == run
            origins, half_widths = walls.at(self._corridor, log_forwards[own], price_map[own])
            centres[own] = log_forwards[own] - origins
            scales[own] = half_widths / half_width
        return Placing(centres, scales)
