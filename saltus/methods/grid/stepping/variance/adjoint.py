"""The Greeks in the rates and in all of the model's parameters, from one more solve that runs the other way.

The price is a weighted sum of the values on the grid at any time. Those *weights* start at the spot, and move towards the
maturity by the transposed generator. A small change in any step or date then changes the price by what it does to the
values there, times their weights (Duhamel's principle). Each step is taken at its middle, which is of the second order.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.events import Events
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, ScenarioPrices
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.differences import Bump, Difference, differences_of
from saltus.methods.grid.stepping.curves import Curves, SpotCurve
from saltus.methods.grid.stepping.rollback import Rollback, Today
from saltus.methods.grid.stepping.schedule import StepSchedule
from saltus.methods.grid.stepping.solver import SteppingSolver
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.methods.grid.stepping.surface_curves import SurfaceCurves
from saltus.methods.grid.stepping.tape import Tape, TapeIsFull
from saltus.methods.grid.stepping.variance.jumps import set_landings
from saltus.methods.grid.stepping.variance.march import VALUES, Mesh, march, reversed_steps, transposed_mesh
from saltus.methods.grid.stepping.variance.meshes import held_from
from saltus.methods.grid.stepping.variance.operators import AFTER, BEFORE, Generator
from saltus.methods.grid.stepping.variance.sheets import FIRST_ROW, filled_part
from saltus.methods.grid.stepping.variance.stepper import VarianceStepper
from saltus.models.base import STRETCH
from saltus.models.heston import Affine
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import summing_kernel

_ADJOINT_SOLVES = 1.7  # the cost of the tape and of the solve the other way, in plain solves
_FEWEST_GREEKS = 3  # that would each take a solve. For fewer, those solves are as quick

# A stretch of time changes the bend, which magnifies the ripples that a date leaves, so its error would not extrapolate.
# No product of weights and values gives the slope in the jumps of the variance, even as their mean grows from 0.
_SOLVED_APART = STRETCH, "variance_jump_mean"

# What a row's weights are multiplied by. The first six match the rows of `VarianceStepper.along_variance`: the values on
# the row below, on the row itself and on the row above, and then their slopes in the price, for the mixed term.
_BELOW, _LEVEL, _ABOVE, _SLOPED_BELOW, _, _SLOPED_ABOVE, _SLOPE, _BEND = range(8)
_PRODUCTS = _BEND + 1


@summing_kernel
def _products(weights: Array, values: Array, generator: Generator) -> Array:
    """Returns the sums over the states and the nodes. The axes are the step, the product and the row.

    The weights have met the steps in the opposite order.
    """
    steps, states, rows, width = values.shape
    products = np.zeros((steps, _PRODUCTS, rows))
    for step in range(steps):
        for state in range(states):
            flat = values[step, state].reshape(-1)
            for row in range(FIRST_ROW, rows - FIRST_ROW):
                # Each starts one node early. The ends count, since an Asian's fixings move weight to them.
                start, weight = row * width - 1, weights[steps - 1 - step, state, row]
                lower, own, upper = flat[start - width :], flat[start:], flat[start + width :]
                below = level = above = sloped_below = sloped_above = sloped = bent = 0.0
                for node in range(width):
                    w, back, ahead = weight[node], own[node] - own[node + 1], own[node + 2] - own[node + 1]
                    below += w * lower[node + 1]
                    level += w * own[node + 1]
                    above += w * upper[node + 1]
                    sloped_below += w * generator.mixed_in_price[AFTER, node] * (lower[node + 2] - lower[node])
                    sloped_above += w * generator.mixed_in_price[AFTER, node] * (upper[node + 2] - upper[node])
                    sloped += w * (generator.slope[BEFORE, node] * back + generator.slope[AFTER, node] * ahead)
                    bent += w * (generator.bend[BEFORE, node] * back + generator.bend[AFTER, node] * ahead)
                sums = products[step, :, row]
                sums[_BELOW] += below
                sums[_LEVEL] += level
                sums[_ABOVE] += above
                sums[_SLOPED_BELOW] += sloped_below
                sums[_SLOPED_ABOVE] += sloped_above
                sums[_SLOPE] += sloped
                sums[_BEND] += bent
    return products


class _Slopes(NamedTuple):
    """The price's slopes. Those in the parts of the generator have a row for each step, and are per year of its length."""

    on_dates: list[Array]
    """In the values just before each date, from the last date to the first."""
    along_variance: Array
    """A column for each number in `VarianceStepper.along_variance`."""
    drift: Array
    jumps: Array
    """A column each for the intensity, the mean and the deviation."""


def _takes_adjoint(greek: Greek) -> bool:
    return greek.wrt not in _SOLVED_APART and not VarianceStepper.shares_solve(greek)


class AdjointCurves(Curves):
    """Its bumped curves are right only at the problem's own spot."""

    _tape: Tape | None

    def __init__(
        self,
        problem: Problem,
        rollback: Rollback,
        differences: Mapping[Greek, Difference],
        level: int,
        deadline: Deadline,
    ) -> None:
        super().__init__(problem, rollback, differences, level, deadline)
        # A level's curves are kept while the finer ones are solved, and these are large.
        self._tape = self._stepper.tape = None
        vars(self).pop("_slopes", None)

    @classmethod
    def solves(cls, stepper: type[Stepper], bumps: Collection[Bump]) -> float:
        others = [bump for bump in bumps if not _takes_adjoint(bump.direction)]
        return super().solves(stepper, others) + (_ADJOINT_SOLVES if len(others) < len(bumps) else 0.0)

    def _solve_own(self, deadline: Deadline) -> Today:
        self._tape = Tape() if any(map(_takes_adjoint, self._differences)) else None
        return self._rollback.today(
            self._level, self._stages, self._timeline, self._problem.model, deadline, self._tape
        )

    @cached_property
    def _stepper(self) -> VarianceStepper:
        assert isinstance(self._today.stepper, VarianceStepper)
        return self._today.stepper

    def _bumped_curve(
        self, greek: Greek, timeline: Timeline, model: TransformModel[Any], deadline: Deadline
    ) -> SpotCurve:
        if not _takes_adjoint(greek):
            return super()._bumped_curve(greek, timeline, model, deadline)
        schedule, change = self._today.schedule, 0.0
        if model is self._problem.model:
            schedule = self._rollback.schedule(self._stages, timeline, deadline)
            change = self._change_on_dates(schedule)
        change += self._change_in_steps(model, schedule)
        return SpotCurve(self._stages[-1].nodes - schedule.centres[-1], self.own.values + change)

    @cached_property
    def _slopes(self) -> _Slopes:
        assert self._tape is not None
        schedule, stepper, nodes = self._today.schedule, self._stepper, self._stages[0].nodes
        mesh = stepper.mesh(nodes, (False, False))
        transposed, steps = transposed_mesh(mesh), reversed_steps(stepper.steps(schedule), schedule.is_step)
        dates, count = self._today.dates, len(steps.lengths)
        of_values, of_landings = np.zeros((2, count, _PRODUCTS, len(mesh.change)))

        at_spot = self.own.weights_at(0.0)
        weights = np.outer(stepper.on_todays_row(np.eye(stepper.rows), self._problem.model), at_spot)[None]
        on_dates = []
        for stage in reversed(self._stages):
            if stage.date is not None:
                on_dates.append(weights)
                weights = dates.weights_after(weights, stage.date, stage, stage.start)
            held = held_from(weights)
            for _ in schedule.batches(stage):
                first, values = self._tape.middles.pop()
                stop, middles = first + len(values), np.empty(values.shape)
                march(held, transposed, steps, count - stop, count - first, middles)
                of_values[first:stop] = _products(middles, values, mesh.generator)
                if mesh.jumps.intensity:
                    of_landings[first:stop] = _products(middles, _landings(values, mesh), mesh.generator)
            weights = filled_part(held[:, VALUES], stepper.rows, len(nodes)).copy()
        along_variance, drift = of_values[:, :_SLOPE].reshape(count, -1), of_values[:, _SLOPE].sum(1)
        return _Slopes([weights, *reversed(on_dates)], along_variance, drift, self._by_jumps(of_values, of_landings))

    def _by_jumps(self, of_values: Array, of_landings: Array) -> Array:
        """A normal jump's mean changes what it lands on by its slope in the log price, and its variance by half its bend."""
        jumps = self._problem.model.normal_jumps()
        if not jumps:
            return np.zeros((len(of_values), 0))
        level, slope, bend = of_landings[:, [_LEVEL, _SLOPE, _BEND]].sum(2).T
        by_intensity = level / jumps[0].intensity - of_values[:, _LEVEL].sum(1)
        return np.column_stack([by_intensity, slope, jumps[0].deviation * (2 * bend + slope)])

    def _change_in_steps(self, model: TransformModel[Any], schedule: StepSchedule) -> float:
        """Returns what the steps of another world add to the price."""
        slopes = self._slopes
        own, bumped = self._stepper, self._stepper.under(model)
        steps, bumped_steps = own.steps(self._today.schedule), bumped.steps(schedule)
        rates = (bumped_steps.drifts - steps.drifts) * slopes.drift
        rates += slopes.along_variance @ (bumped.along_variance - own.along_variance).ravel()
        for jump, bumped_jump in zip(self._problem.model.normal_jumps(), model.normal_jumps(), strict=True):
            rates += slopes.jumps @ np.subtract(bumped_jump, jump)
        return _weighted_sum(steps.lengths, rates)

    def _change_on_dates(self, schedule: StepSchedule) -> float:
        """Returns what the dates of another world add to the price."""
        assert self._tape is not None
        dates = self._rollback.dates(self._stages, schedule)
        at_maturity, *on_dates = self._slopes.on_dates
        bumped = self._rollback.before_last_date(dates, self._stages[0], schedule, self._stepper.rows)
        change = _weighted_sum(at_maturity, bumped - self._tape.before_last_date)
        for weights, (date, stage, after, before) in zip(on_dates, self._tape.dates, strict=True):
            change += _weighted_sum(weights, dates.before(after, date, stage, stage.start) - before)
        return change


def _weighted_sum(weights: Array, values: Array) -> float:
    """BLAS would share a long sum among its threads, and its bits would then depend on their number."""
    return float(np.einsum("i,i", weights.ravel(), values.ravel()))


def _landings(sheets: Array, mesh: Mesh) -> Array:
    """Returns `set_landings` of many sheets, which are one tall sheet since no jump leaves its row."""
    landings = np.zeros(sheets.shape)
    width = sheets.shape[-1]
    set_landings(landings.reshape(-1, width), sheets.reshape(-1, width), mesh.jumps)
    return landings


def _suits_adjoint(problem: Problem) -> bool:
    """The value must be linear in that at the maturity, any jumps must be in the price alone, and the Greeks first-order."""
    events, model = problem.claim.form(Events), problem.model
    assert isinstance(model, Affine)
    if problem.claim.continuously_monitored or (events and events.has_choices) or model.variance_jump().mean:
        return False
    has_idle_jumps = model.has_jumps and not any(jump.intensity for jump in model.normal_jumps())
    greeks = list(filter(_takes_adjoint, differences_of(problem)))
    return len(greeks) >= _FEWEST_GREEKS and not has_idle_jumps and not any(greek.second for greek in greeks)


class VarianceSolver(SteppingSolver):
    """Takes the adjoint where it is quicker than a solve for each Greek, and its tape fits in memory."""

    _by_adjoint: SteppingSolver | None = None

    def scenario_prices(self) -> ScenarioPrices | None:
        return self._by_adjoint.scenario_prices() if self._by_adjoint else super().scenario_prices()

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        if problem.surface_model:
            return SteppingSolver([problem], VarianceStepper, SurfaceCurves).solve(problem, deadline)
        if problem.greeks and _suits_adjoint(problem):
            with suppress(TapeIsFull):
                solver = SteppingSolver([problem], VarianceStepper, AdjointCurves)
                findings = solver.solve(problem, deadline)
                self._by_adjoint = solver if len(self._group_of) == 1 else None
                return findings
            deadline.has_estimate = False
        return super().solve(problem, deadline)
