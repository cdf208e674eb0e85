"""The way back from the maturity to today on one level of a stepping grid: its stages, and the market at each step.

A grid's axis is x = log(modelled price) − origin. The origin may move, so as to keep a barrier or the forward in place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saltus.market.price_map import PriceMap
from saltus.methods.core.deadline import Deadline
from saltus.methods.grid.common.drops import Landings
from saltus.numerics.arrays import Array

_STEPS_BETWEEN_CHECKS = 64  # on the finest grids that is about a tenth of a second


class Period(NamedTuple):
    """The time from one thing that happens to the next. It is the same on every level."""

    start: float
    end: float
    """In years from today. Before a dividend it is the eve."""
    coarsest_steps: int
    growth: int
    """What each level multiplies them by."""
    date: int | None
    """The claim's date on which it starts, if any."""
    ends_on_eve: bool

    def steps(self, level: int) -> int:
        return int(self.coarsest_steps * self.growth**level)


class Stage(NamedTuple):
    """One period's steps and nodes, on one level. Inside it is no date, no dividend, and no change in a rate or the clock."""

    end: int
    start: int
    """Places in a schedule's arrays. Those run backwards in time, so the stage's end has the lower one."""
    nodes: Array
    closed: tuple[bool, bool]
    """Whether the lowest node, and the highest, is on a continuous barrier."""
    date: int | None
    """The claim's date on which it starts, if any."""
    ends_on_eve: bool
    """Whether a dividend follows it."""

    @property
    def steps(self) -> int:
        return self.start - self.end


class StepBatch(NamedTuple):
    """Some steps of a stage, which one call of a kernel takes."""

    places: slice
    """Of the steps' earlier ends, counted from the stage's first step."""
    nodes: Array


@dataclass(frozen=True, eq=False)
class StepSchedule:
    """One world's market at the end of every step, from the maturity back to today. Money is of the payment time."""

    times: Array
    """In years from today."""
    clock: Array
    """The same on the model's clock."""
    log_forwards: Array
    """Of the modelled price."""
    centres: Array
    """Where that forward is on the axis."""
    scales: Array
    """What the nodes are multiplied by. It differs from 1 only between two barriers, under cash dividends."""
    price_map: PriceMap
    """On a date it takes the modelled price as that is before any drop."""
    cash: Array
    """By which the price drops."""
    compounding: Array
    """What one unit of cash is worth at the payment time."""
    is_step: Array
    """For each place but the last, whether the next one is in the same stage."""
    deadline: Deadline
    unbumped: "StepSchedule | None" = None
    """In a world whose rates or dividends are bumped, the schedule before that bump."""

    def nodes_at(self, stage: Stage, place: int) -> Array:
        scale = self.scales[place]
        return stage.nodes if scale == 1 else stage.nodes * scale

    def prices_at(self, stage: Stage, place: int) -> Array:
        """Returns the price at each node."""
        modelled = np.exp(self.nodes_at(stage, place) + (self.log_forwards[place] - self.centres[place]))
        prices: Array = np.maximum(self.price_map[place].prices(modelled), 0.0)
        return prices

    def landings(self, stage: Stage, place: int) -> Landings:
        """Returns where the drop at a place takes each of a stage's nodes, among those same nodes."""
        nodes, origin = self.nodes_at(stage, place), self.log_forwards[place] - self.centres[place]
        return Landings.of(np.exp(nodes) - self.cash[place] * np.exp(-origin), nodes)

    def batches(self, stage: Stage) -> Iterator[StepBatch]:
        """Yields a stage's steps in batches, and looks at the deadline before each. While the axis stretches, each is one."""
        is_rigid = self.scales[stage.start] == self.scales[stage.end]
        length = _STEPS_BETWEEN_CHECKS if is_rigid else 1
        for first in range(0, stage.steps, length):
            self.deadline.check()
            stop = min(first + length, stage.steps)
            yield StepBatch(slice(first, stop), self.nodes_at(stage, stage.end + stop))


def through(stage: Stage, series: Array) -> Array:
    """Returns the part of one of a schedule's arrays that runs from a stage's end to its start."""
    return series[stage.end : stage.start + 1]
