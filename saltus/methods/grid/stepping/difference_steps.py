"""The time steps of the two grids of finite differences."""

from typing import NamedTuple

import numpy as np

from saltus.methods.grid.stepping.schedule import StepSchedule
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.tasks.task import Task
from saltus.numerics.arrays import Array


class DifferenceSteps(NamedTuple):
    """An entry for each step."""

    lengths: Array
    """In years of the model's clock."""
    ratios: Array
    """Its length over that of the step before, or 0 for the first of a stage."""
    drifts: Array
    """Of the price on the axis, between jumps, per year of that clock."""
    sources: Array
    """What it adds to every value inside the barriers."""
    cash: Array
    units: Array
    """Exercise pays cash + units·exp(x) at its earlier end. They are empty if there is none."""


def steps_of(schedule: StepSchedule, task: Task, compensator: float = 0.0) -> DifferenceSteps:
    """Returns an entry for each of a schedule's places but the last. That between two stages is not a step."""
    lengths = schedule.clock[:-1] - schedule.clock[1:]
    per_length = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=schedule.is_step)
    ratios = lengths * np.append(0.0, per_length[:-1])
    drifts = (schedule.centres[:-1] - schedule.centres[1:]) * per_length - compensator
    compounding = schedule.compounding
    cash = units = lengths[:0]
    if isinstance(task, AmericanTask):
        option = task.option
        cash = (compounding * option.exercised(schedule.price_map.prices(0.0)))[1:]
        units = (compounding * option.units * np.exp(schedule.log_forwards - schedule.centres))[1:]
    return DifferenceSteps(
        lengths, ratios, drifts, task.paid_at_hit * (compounding[:-1] - compounding[1:]), cash, units
    )
