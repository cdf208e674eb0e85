"""Local volatility's part in a stepping grid. It has a row for each fit, so that most Greeks come from the price's solve."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import JsonValue

from saltus.market.surface_model import SurfaceModel
from saltus.methods.common.surfaces import local_volatilities_of
from saltus.methods.grid.stepping.difference_steps import DifferenceSteps, steps_of
from saltus.methods.grid.stepping.local.march import LocalMesh, generated, march, variances_at
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.mesher import MeshDensity
from saltus.methods.grid.stepping.region import exercised_region
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.stepper import NO_REGION, Rolled, Stepper
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.variance.meshes import along_price
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import interpolated
from saltus.surfaces.fits import fit_of
from saltus.surfaces.leverage import table_nodes

_DENSITY = MeshDensity(spacing=0.25, spot_width=0.4, level_width=0.75, strike_width=0.4, strike_weight=0.6)
_BARRIER_WIDTH, _WIDE_LAW, _WIDEST_CELL = 0.2, 1.0, 1.0  # the first two are deviations, and the last is in log price
_NANOSECONDS = 50  # for a node in a step


class LocalMeshPolicy(MeshPolicy):
    def density(self) -> MeshDensity:
        deviation = self.problem.deviation
        widest_cell = _WIDEST_CELL if deviation > _WIDE_LAW else np.inf
        return _DENSITY._replace(barrier_width=_BARRIER_WIDTH * deviation, widest_cell=widest_cell)

    def nanoseconds(self, level: int) -> float:
        return _NANOSECONDS

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        return {}

    def fewest_steps(self) -> int:
        """A date's jump or kink needs two to damp it. An expiry leaves none."""
        return 1 if self.problem.claim.continuously_monitored else 2


@lru_cache(4)  # each level asks for the same
def _tables(fits: tuple[SurfaceModel, ...], horizon: float, log_spot: float) -> tuple[Array, Array, Array, float]:
    """Returns the pieces' ends and offsets, their variances by node and by fit, and the nodes' width.

    The offsets are the first fit's. The others' forwards may differ, so they are read where the same prices lie.
    """
    width, volatilities = fit_of(fits[0].near.surface.quotes).width, local_volatilities_of(fits)
    nodes, lanes = table_nodes(width), defaultdict(list)
    for lane, fit in enumerate(fits):
        lanes[fit.fitted.forwards, fit.fitted.surface.forwards].append(lane)
    tables, offsets = np.empty(0), np.empty(0)
    for alike in lanes.values():
        model = fits[alike[0]].fitted
        pieces, own_offsets = model.placed(np.array([horizon]))
        own_offsets = own_offsets + log_spot - model.forwards.log_spot
        if not len(tables):
            tables, offsets = np.empty((len(pieces.ends), len(nodes), len(fits))), own_offsets
        own = volatilities._replace(coefficients=volatilities.coefficients[..., alike])
        for piece, (expiry, shift) in enumerate(
            zip(pieces.expiries, pieces.shifts + own_offsets - offsets, strict=True)
        ):
            tables[piece][:, alike] = own.variances(expiry, nodes + shift)
    return pieces.ends, offsets, tables, width


class LocalStepper(Stepper):
    mesh_policy = LocalMeshPolicy
    has_row_for_each_fit = True

    def __init__(
        self, policy: MeshPolicy, level: int, model: TransformModel[Any], fits: Sequence[SurfaceModel] = ()
    ) -> None:
        super().__init__(policy, level, model)
        self._fits, self.rows = tuple(fits), len(fits)
        self._steps: DifferenceSteps | None = None
        self._on_nodes: tuple[Array, Array, Array, Array] | None = None

    def _start(self, schedule: StepSchedule) -> DifferenceSteps:
        """Works out what every stage of a schedule shares."""
        ends, offsets, self._tables, self._width = _tables(
            self._fits, self._problem.horizon, float(schedule.log_forwards[-1])
        )
        times, centres = ((each[1:] + each[:-1]) / 2 for each in (schedule.times, schedule.centres))
        self._pieces = np.searchsorted(ends[:-1], times)
        self._shifts = offsets[self._pieces] - centres
        self._ways = np.array([1])
        if isinstance(self._task, AmericanTask):
            side, carried = int(self._task.option.side), self._problem.market.accrued_carry(schedule.times)
            given_up = schedule.compounding * np.exp(carried * (side > 0))  # waiting pays if that is worth more later
            self._ways = np.array([side, -side] if (np.diff(given_up) < -1e-14).any() else [side])
        return steps_of(schedule, self._task)

    def roll(self, values: Array, stage: Stage, schedule: StepSchedule) -> Rolled:
        steps = self._steps = self._steps or self._start(schedule)
        last_nodes, table = schedule.nodes_at(stage, stage.end), self._tables[self._pieces[stage.end]]
        for places, nodes in schedule.batches(stage):
            if nodes is not last_nodes:
                values, last_nodes = interpolated(values, last_nodes, nodes), nodes
            if self._on_nodes is None or nodes is not self._on_nodes[0]:
                self._on_nodes = nodes, *along_price(nodes, stage.closed, self._task.grows)
            mesh = LocalMesh(*self._on_nodes, table, self._width, self._ways)
            first, stop = stage.end + places.start, stage.end + places.stop
            held = np.ascontiguousarray((values * mesh.inside).transpose(0, 2, 1))
            march(held, mesh, steps, self._shifts[first:stop], first, stop)
            values = held.transpose(0, 2, 1)

        last, region = stage.start - 1, NO_REGION
        if isinstance(self._task, AmericanTask) and stage.start == len(schedule.times) - 1:
            payoff = steps.cash[last] + steps.units[last] * np.exp(nodes)
            region = exercised_region(nodes, values[0, 0] - payoff, payoff)

        def ageing() -> Array:
            today = self._shifts[last] + (schedule.centres[last] - schedule.centres[stage.start]) / 2
            rates = generated(held[0], mesh, variances_at(mesh, today), steps.drifts[last])
            return np.asarray(rates.T + steps.sources[last] / steps.lengths[last] * mesh.inside)

        return Rolled(np.ascontiguousarray(values), ageing, float(steps.drifts[last]), region)
