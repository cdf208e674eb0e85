"""The part of Heston, Bates and SVCJ in a stepping grid: the generator on each axis, and each stage's steps."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.surface_model import SurfaceModel
from saltus.methods.grid.stepping.difference_steps import DifferenceSteps, steps_of
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.region import exercised_region
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.stepper import NO_REGION, Rolled, Stepper
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.variance.jumps import set_landings
from saltus.methods.grid.stepping.variance.leverage import leverage_of
from saltus.methods.grid.stepping.variance.march import MULTIPLIERS, VALUES, Mesh, march
from saltus.methods.grid.stepping.variance.mesh_policy import VarianceMeshPolicy
from saltus.methods.grid.stepping.variance.meshes import (
    NO_MIDDLES,
    along_variance,
    held_from,
    jumps_of,
    levered,
    mesh_of,
    todays_weights,
)
from saltus.methods.grid.stepping.variance.operators import add_generator
from saltus.methods.grid.stepping.variance.sheets import filled_part
from saltus.models.heston import Affine
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import interpolated
from saltus.surfaces.leverage import table_nodes


def _affine(model: TransformModel[Any]) -> Affine[Any]:
    assert isinstance(model, Affine)
    return model


class VarianceStepper(Stepper):
    mesh_policy = VarianceMeshPolicy
    has_dear_steps = True

    def __init__(
        self, policy: MeshPolicy, level: int, model: TransformModel[Any], fits: Sequence[SurfaceModel] = ()
    ) -> None:
        super().__init__(policy, level, model)
        self._leverage = leverage_of(fits[0], policy.problem.horizon) if fits else None
        assert isinstance(policy, VarianceMeshPolicy)
        self._own_model, self._model = _affine(policy.problem.model), _affine(model)
        self._variances = policy.variances(level)
        self.rows = len(self._variances)
        self._compensator = float(model.convexity(np.ones(1))[0])
        self._kept_mesh: tuple[Array, Mesh] | None = None
        self._kept_steps: tuple[StepSchedule, DifferenceSteps] | None = None

    @classmethod
    def shares_solve(cls, greek: Greek) -> bool:
        return greek.wrt == "v0"

    def on_todays_row(self, rows: Array, model: TransformModel[Any]) -> Array:
        """The rows that are read are those around the problem's own variance, so that a bump cannot change them."""
        weights = todays_weights(self._variances, self._own_model.terms.v0, model.terms.v0)
        todays: Array = np.einsum("r,rn->n", weights, rows)
        return todays

    def under(self, model: TransformModel[Any]) -> "VarianceStepper":
        """Returns a stepper on the same grid, for a bumped model."""
        return type(self)(self._policy, self._level, model)

    @cached_property
    def along_variance(self) -> Array:
        """The generator's `in_variance` and `mixed_in_variance`."""
        return along_variance(self._model, self._variances)

    def mesh(self, nodes: Array, closed: tuple[bool, bool]) -> Mesh:
        if self._kept_mesh is None or self._kept_mesh[0] is not nodes:
            level = self._level + math.log2(self._policy.fineness)
            jumps = jumps_of(self._model, self._own_model, self._variances, nodes, closed, level)
            self._kept_mesh = nodes, mesh_of(self._model, self._variances, nodes, closed, self._task.grows, jumps)
        return self._kept_mesh[1]

    def steps(self, schedule: StepSchedule) -> DifferenceSteps:
        if self._kept_steps and self._kept_steps[0] is schedule:
            return self._kept_steps[1]
        steps = steps_of(schedule, self._task, self._compensator)
        self._kept_steps = schedule, steps
        return steps

    def _leverages(self, schedule: StepSchedule, first: int, stop: int, nodes: Array) -> list[Array]:
        """Returns the leverage on the nodes, half-way through each of some steps."""
        assert self._leverage
        table, own_nodes = self._leverage, table_nodes(self._leverage.width)
        times, centres = (
            (each[first:stop] + each[first + 1 : stop + 1]) / 2 for each in (schedule.times, schedule.centres)
        )
        pieces, shares = table.places(times)
        rows = table.values[pieces, 0] + shares[:, None] * np.diff(table.values[pieces], axis=1)[:, 0]
        shifts = table.offsets[pieces] + schedule.log_forwards[-1] - table.log_spot - centres
        return [interpolated(row, own_nodes, nodes + shift) for row, shift in zip(rows, shifts, strict=True)]

    def roll(self, values: Array, stage: Stage, schedule: StepSchedule) -> Rolled:
        steps, held = self.steps(schedule), held_from(values)
        filled = filled_part(held, *values.shape[1:])
        last_nodes = schedule.nodes_at(stage, stage.end)
        for places, nodes in schedule.batches(stage):
            if nodes is not last_nodes:
                filled[:], last_nodes = interpolated(filled, last_nodes, nodes), nodes
            mesh = self.mesh(nodes, stage.closed)
            if any(stage.closed):
                held *= mesh.inside
            first, stop = stage.end + places.start, stage.end + places.stop
            shape = stop - first, *held[:, VALUES].shape
            if self._leverage:
                plain = mesh
                for step, leverage in enumerate(self._leverages(schedule, first, stop, nodes), start=first):
                    march(held, mesh := levered(plain, leverage), steps, step, step + 1, NO_MIDDLES)
            else:
                march(
                    held, mesh, steps, first, stop, self.tape.room_for_batch(first, shape) if self.tape else NO_MIDDLES
                )

        last = stage.start - 1
        years = schedule.times[last] - schedule.times[stage.start]
        drift = (schedule.centres[last] - schedule.centres[stage.start]) / years
        region = NO_REGION
        if isinstance(self._task, AmericanTask):
            region = self._region(filled[0], nodes, steps.cash[last] + steps.units[last] * mesh.growth)
            self.has_split_exercise |= region != NO_REGION
        return Rolled(
            filled[:, VALUES], lambda: self._change(held[0, VALUES], mesh, steps, last) / years, drift, region
        )

    @staticmethod
    def _change(values: Array, mesh: Mesh, steps: DifferenceSteps, step: int) -> Array:
        """Returns what the generator, applied to a sheet of values, would add in one step."""
        gains = np.zeros(values.shape)
        if mesh.jumps.intensity:
            set_landings(gains, values, mesh.jumps)
            gains -= mesh.jumps.intensity * values
        change = (steps.lengths[step] * gains + steps.sources[step]) * mesh.inside
        add_generator(change, values, mesh.generator, steps.drifts[step], steps.lengths[step])
        return filled_part(change, mesh.rows, len(mesh.growth))

    def _region(self, held: Array, nodes: Array, payoff: Array) -> tuple[float, float]:
        """Returns the ends of the region at today's variance, between those on the rows on either side of it."""
        place = float(np.interp(self._own_model.terms.v0, self._variances, np.arange(self.rows)))
        rows = {math.floor(round(place, 6)), math.ceil(round(place, 6))}
        regions = [
            exercised_region(nodes, held[VALUES, row] - payoff, held[MULTIPLIERS, row] * payoff) for row in sorted(rows)
        ]
        if not np.array_equal(np.isfinite(regions[0]), np.isfinite(regions[-1])):
            return regions[round(place % 1)]
        lowest, highest = (
            a if a == b else a + (b - a) * (place % 1) for a, b in zip(regions[0], regions[-1], strict=True)
        )
        return lowest, highest
