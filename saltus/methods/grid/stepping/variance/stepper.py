"""The part of Heston, Bates and SVCJ in a stepping grid: the generator on each axis, and each stage's steps."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from saltus.market.greeks import Greek
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.stepper import NO_REGION, Rolled, Stepper
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.variance.jumps import NONE, Jumps, jumps_on_grid, set_landings, targets_for
from saltus.methods.grid.stepping.variance.march import MULTIPLIERS, VALUES, Mesh, VarianceSteps, march
from saltus.methods.grid.stepping.variance.mesh_policy import VarianceMeshPolicy
from saltus.methods.grid.stepping.variance.operators import Generator, add_generator, differences, room_for_solves
from saltus.methods.grid.stepping.variance.sheets import by_node, by_row, filled_part, sheet_shape
from saltus.models.heston import Affine
from saltus.models.svcj import Svcj
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import interpolated, stencils

_STENCIL = 5  # rows, from which today's is interpolated

_NO_MIDDLES = np.empty((0, 0, 0, 0))


def _affine(model: TransformModel[Any]) -> Affine[Any]:
    assert isinstance(model, Affine)
    return model


def held_from(values: Array) -> Array:
    """Returns the sheets that are held in a stage which starts from these values."""
    held = np.zeros((len(values), 3, *sheet_shape(*values.shape[1:])))
    filled_part(held[:, VALUES], *values.shape[1:])[:] = values
    return held


class VarianceStepper(Stepper):
    mesh_policy = VarianceMeshPolicy

    def __init__(self, policy: MeshPolicy, level: int, model: TransformModel[Any]) -> None:
        super().__init__(policy, level, model)
        assert isinstance(policy, VarianceMeshPolicy)
        self._own_model, self._model = _affine(policy.problem.model), _affine(model)
        self._variances = policy.variances(level)
        self.rows = len(self._variances)
        self._compensator = float(model.convexity(np.ones(1))[0])
        self._kept_mesh: tuple[Array, Mesh] | None = None
        self._kept_steps: tuple[StepSchedule, VarianceSteps] | None = None

    @classmethod
    def shares_solve(cls, greek: Greek) -> bool:
        return greek.wrt == "v0"

    def on_todays_row(self, rows: Array, model: TransformModel[Any]) -> Array:
        """The rows that are read are those around the problem's own variance, so that a bump cannot change them."""
        nearest = int(np.abs(self._variances - self._own_model.terms.v0).argmin())
        first = min(max(nearest - _STENCIL // 2, 0), self.rows - _STENCIL)
        _, weights = stencils(self._variances[first : first + _STENCIL], np.array([model.terms.v0]), _STENCIL)
        todays: Array = (weights[0].T * rows[first : first + _STENCIL]).sum(0)
        return todays

    def under(self, model: TransformModel[Any]) -> "VarianceStepper":
        """Returns a stepper on the same grid, for a bumped model."""
        return type(self)(self._policy, self._level, model)

    @cached_property
    def along_variance(self) -> Array:
        """The generator's `in_variance` and `mixed_in_variance`."""
        terms, variances = self._model.terms, self._variances
        slope, bend = differences(np.diff(variances), np.diff(variances))
        in_variance = terms.kappa * (terms.theta - variances) * slope + terms.sigma_v**2 * variances / 2 * bend
        mixed = terms.rho * terms.sigma_v * variances * slope
        mixed[:, -1] = 0.0  # with no second derivative beside it, it would be unstable
        return by_row(np.array([in_variance, mixed]))

    def mesh(self, nodes: Array, closed: tuple[bool, bool]) -> Mesh:
        if self._kept_mesh is None or self._kept_mesh[0] is not nodes:
            inside = np.ones(len(nodes))
            inside[[0, -1]] -= closed
            shape = sheet_shape(self.rows, len(nodes))
            mesh = Mesh(
                self.rows,
                np.exp(nodes),
                by_node(inside),
                self._generator(nodes, inside),
                self._jumps(nodes, closed),
                room_for_solves(*shape),
                change=np.zeros(shape),
                predicted=np.zeros(shape),
            )
            self._kept_mesh = nodes, mesh
        return self._kept_mesh[1]

    def _generator(self, nodes: Array, inside: Array) -> Generator:
        slope, bend = differences(-np.expm1(-np.diff(nodes)), np.expm1(np.diff(nodes)))
        if not self._task.grows:  # the value is flat there, and an upward drift would magnify any slope that it took on
            slope[:, -1] = 0.0
        mixed = slope.copy()
        mixed[:, [0, -1]] = 0.0
        in_variance, mixed_in_variance = self.along_variance
        variances = by_row(self._variances)
        return Generator(
            by_node(slope * inside), by_node(bend / 2), by_node(mixed), variances, in_variance, mixed_in_variance
        )

    def _jumps(self, nodes: Array, closed: tuple[bool, bool]) -> Jumps:
        jumps = self._model.normal_jumps()
        if not jumps or not jumps[0].intensity:
            return NONE
        rise = self._model.variance_jump()
        level = self._level + math.log2(self._policy.fineness)
        # A bump must not change the targets, though it may give a slant where there was none.
        may_slant = isinstance(self._own_model, Svcj)
        targets = targets_for(self._own_model.normal_jumps()[0], may_slant, nodes, level)
        return jumps_on_grid(jumps[0], rise, nodes, targets, self._variances, closed)

    def steps(self, schedule: StepSchedule) -> VarianceSteps:
        """Returns an entry for each of a schedule's places but the last. That between two stages is not a step."""
        if self._kept_steps and self._kept_steps[0] is schedule:
            return self._kept_steps[1]
        lengths = schedule.clock[:-1] - schedule.clock[1:]
        per_length = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=schedule.is_step)
        ratios = lengths * np.append(0.0, per_length[:-1])
        drifts = (schedule.centres[:-1] - schedule.centres[1:]) * per_length - self._compensator
        compounding = schedule.compounding
        cash = units = lengths[:0]
        if isinstance(self._task, AmericanTask):
            option = self._task.option
            cash = (compounding * option.exercised(schedule.price_map.prices(0.0)))[1:]
            units = (compounding * option.units * np.exp(schedule.log_forwards - schedule.centres))[1:]
        steps = VarianceSteps(
            lengths, ratios, drifts, self._task.paid_at_hit * (compounding[:-1] - compounding[1:]), cash, units
        )
        self._kept_steps = schedule, steps
        return steps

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
            march(held, mesh, steps, first, stop, self.tape.room_for_batch(first, shape) if self.tape else _NO_MIDDLES)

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
    def _change(values: Array, mesh: Mesh, steps: VarianceSteps, step: int) -> Array:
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
            _exercised(nodes, held[VALUES, row] - payoff, held[MULTIPLIERS, row] * payoff) for row in sorted(rows)
        ]
        if not np.array_equal(np.isfinite(regions[0]), np.isfinite(regions[-1])):
            return regions[round(place % 1)]
        lowest, highest = (
            a if a == b else a + (b - a) * (place % 1) for a, b in zip(regions[0], regions[-1], strict=True)
        )
        return lowest, highest


def _exercised(nodes: Array, premiums: Array, losses: Array) -> tuple[float, float]:
    """Returns the ends of one row's region. Beyond each, the premium for holding on grows as the distance squared."""
    places = np.flatnonzero((losses > 0) & (premiums <= 1e-12 * np.abs(premiums).max()))
    if not len(places):
        return NO_REGION
    ends = []
    for last, way in ((places[0], -1), (places[-1], 1)):
        if not 0 <= last + 3 * way < len(nodes):
            ends.append(way * math.inf)
            continue
        near, far = last + 2 * way, last + 3 * way
        near_root, far_root = np.sqrt(premiums[[near, far]].clip(0))
        rise = far_root - near_root
        end = nodes[near] - (nodes[far] - nodes[near]) * near_root / rise if rise > 0 else nodes[last]
        limits = sorted(nodes[[last + way, min(max(last - way, 0), len(nodes) - 1)]])
        ends.append(float(np.clip(end, *limits)))
    return ends[0], ends[1]
