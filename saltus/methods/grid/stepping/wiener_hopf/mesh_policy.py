"""How fine a stepping grid must be under a Lévy model, and how many exponential laws stand for its jumps."""

import math

import numpy as np
from pydantic import JsonValue

from saltus.claims.events import Corridor
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.small_jumps import drift_layer
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.mesher import MeshDensity
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array

_FIRST_LAWS, _MORE_LAWS, _MOST_LAWS = 11, 4, 39  # on each side: on the coarsest level, more on each finer one, at most

# Between these distances from a barrier, in deviations, laws are added, up to 55 in all. By 63 the Gauss rule can fail.
_FAR, _NEAREST, _LAWS_A_DECADE = 0.3, 0.003, 8

# In deviations by the horizon. With no diffusion, the value is a fractional power of the distance to a barrier.
_NARROWEST_BARRIER, _WIDEST_BARRIER = 1e-4, 0.3
_LAYER_SHARE = 0.5  # of the distance over which the diffusion outweighs the drift, or the drift the jumps
_THINNEST_LAYER = 1e-8  # in deviations. The smallest jumps that are kept are about this size

_HALVED_LEVELS, _LATER_GROWTH = 3, 2**0.75  # of a barrier's axis: the levels that halve its cells, and then this
_LAST_STEP = 0.3  # of an American's mean step
_GRADING = 1.5  # the power that spaces a barrier's steps under normal jumps. Any over 4/3 keeps the second order

_NANOSECONDS, _LAW_NANOSECONDS = 30, 3  # for a node in a step, and for each of its laws
_TARGET_NANOSECONDS = 15  # and for the targets of normal jumps, on the coarsest level


def laws_a_side(problem: Problem, level: int) -> int:
    """Returns how many exponential laws to keep. Jumps as small as the spot's distance from a barrier must be right."""
    laws = min(_FIRST_LAWS + _MORE_LAWS * level, _MOST_LAWS)
    if not (corridor := problem.claim.form(Corridor)):
        return laws
    spot = problem.market.spot
    distance = min(1 - corridor.lower / spot, 1 - spot / corridor.upper) / problem.deviation
    decades = math.log10(_FAR / np.clip(distance, _NEAREST, _FAR))
    return laws + round(_LAWS_A_DECADE * decades)


class LevyMeshPolicy(MeshPolicy):
    def density(self) -> MeshDensity:
        barrier_width = self._barrier_width() if isinstance(self.task, CorridorTask) else math.inf
        return MeshDensity(
            spacing=0.35,
            spot_width=0.6,
            level_width=0.5,
            strike_width=0.4,
            strike_weight=0.5,
            barrier_width=barrier_width,
        )

    def _barrier_width(self) -> float:
        model, deviation = self.problem.model, self.problem.deviation
        assert isinstance(model, Levy)
        variance = float(model.diffusion_variance()) * self.problem.duration
        drift = abs(self.problem.market.accrued_carry(self.problem.horizon)) + abs(
            self.problem.duration * model.exponent(1.0)
        )
        layer = _LAYER_SHARE * variance / (drift + deviation)
        if not model.has_finite_activity:  # small jumps leave fractional powers beside the diffusion
            layer *= variance / deviation**2 / 10
        width = float(np.clip(layer, _NARROWEST_BARRIER * deviation, _WIDEST_BARRIER * deviation))
        return min(width, max(_LAYER_SHARE * drift_layer(self.problem), layer, _THINNEST_LAYER * deviation))

    def nanoseconds(self, level: int) -> float:
        assert isinstance(self.problem.model, Levy)
        laws = 1 if self.problem.model.has_finite_activity else laws_a_side(self.problem, level)
        in_normal_jumps = _TARGET_NANOSECONDS * 2 ** (level / 2) if self.problem.model.normal_jumps() else 0.0
        return _NANOSECONDS + _LAW_NANOSECONDS * laws + in_normal_jumps

    def cell_parts(self, level: int) -> int:
        """Each step's cubics err by the cell's fourth power, so all of them by cell⁴/step. That must fall fourfold a level.

        An exercise boundary needs halved cells, and so does a lookback, which reads its touches far from the spot.
        """
        if self.problem.claim.form(Corridor) and level > _HALVED_LEVELS:
            parts: float = 2**_HALVED_LEVELS * _LATER_GROWTH ** (level - _HALVED_LEVELS)
            return round(parts)
        return super().cell_parts(level)

    def step_ends(self, count: int, starts_today: bool) -> Array:
        """Returns the shares of a stage that have been rolled back after each step. Equal steps share their factors.

        An American's are short at both ends: its boundary moves like the root of the time left, and blurs gamma as far
        as it moves in the last step. A barrier's start short under normal jumps, which are foreseen from earlier steps:
        the value beside it also changes like that root, so equal steps would leave an error of the order 1.5.
        """
        shares = super().step_ends(count, starts_today)
        if isinstance(self.task, AmericanTask):
            shares = shares**2 * (3 - _LAST_STEP - (2 - _LAST_STEP) * shares)
        elif self.problem.model.normal_jumps():
            shares = shares**_GRADING
        return shares

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        assert isinstance(self.problem.model, Levy)
        is_mixture = len(self.problem.model.exponential_jumps(1.0).rates) > laws_a_side(self.problem, level)
        return {"exponential_laws_a_side": laws_a_side(self.problem, level)} if is_mixture else {}
