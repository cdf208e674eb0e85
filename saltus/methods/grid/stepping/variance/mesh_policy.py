"""How fine a stepping grid must be under Heston, Bates and SVCJ: along the price, the variance and the time."""

import math

from pydantic import JsonValue

from saltus.claims.events import Corridor
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.mesher import MeshDensity
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask
from saltus.methods.grid.stepping.tasks.running import RunningTask
from saltus.methods.grid.stepping.variance.axis import PLAIN_VARIANCES, VarianceDensity, variance_axis
from saltus.models.heston import Affine
from saltus.numerics.arrays import Array

_PLAIN = MeshDensity(spacing=0.6, spot_width=0.6, level_width=0.5, strike_width=0.4, strike_weight=0.5)
_FINE = MeshDensity(spacing=0.6, spot_width=0.3, level_width=0.75, strike_width=0.25, strike_weight=0.9)
_FINE_AND_FEWER = _FINE._replace(spacing=0.72)

# A barrier or a trigger makes the value sharp at low variances and flat at high ones.
_OF_LEVELS = VarianceDensity(spacing=0.25, typical_share=0.5, has_thin_tail=True)
_CLOSER = VarianceDensity(spacing=0.125, typical_share=1.0, has_thin_tail=True)
_OF_RUNNING = VarianceDensity(spacing=0.25, typical_share=2.0, has_thin_tail=True)

_BARRIER_WIDTH = 0.005  # deviations. Where the variance is near 0, the value falls to a barrier in a thin layer
_WIDE_LAW, _WIDEST_CELL = 1.0, 1.0  # a deviation and a cell, in log price
_FEW_DATES = 30
_NANOSECONDS, _JUMP_NANOSECONDS = 7, 1.3  # for a node in a step. That of the jumps is on the coarsest level


class VarianceMeshPolicy(MeshPolicy):
    between_levels = 1.5  # a level costs eight to twelve times the one before, which is often far more than is needed

    def variances(self, level: int) -> Array:
        """Returns a level's nodes along the variance."""
        model, density = self.problem.model, PLAIN_VARIANCES
        assert isinstance(model, Affine)
        if self._favours_variances:
            density = _CLOSER
        elif self.task.events.triggers or isinstance(self.task, CorridorTask):
            density = _OF_LEVELS
        elif isinstance(self.task, RunningTask) and not model.variance_jump().mean:  # jumps would land in the thin tail
            density = _OF_RUNNING
        return variance_axis(model, self.problem.duration, density, self.fineness, level)

    @property
    def _favours_variances(self) -> bool:
        """Under triggers most of the error is that axis's, so it takes nodes from the price's, unless a leverage needs them."""
        return bool(self.task.events.triggers) and not self.problem.surface_model

    def _needs_fine_cells(self) -> bool:
        """At low variances, what a date leaves stays sharp. With no dates, only gamma gains from the finer cells."""
        return not self.problem.claim.continuously_monitored or any(greek.is_gamma for greek in self.problem.greeks)

    def density(self) -> MeshDensity:
        """Differences in the price are unstable across cells that span many times it, if the paths get that far."""
        deviation = self.problem.deviation
        density = _FINE_AND_FEWER if self._favours_variances else _FINE if self._needs_fine_cells() else _PLAIN
        widest_cell = _WIDEST_CELL if deviation > _WIDE_LAW else math.inf
        return density._replace(barrier_width=_BARRIER_WIDTH * deviation, widest_cell=widest_cell)

    def nanoseconds(self, level: int) -> float:
        of_jumps = _JUMP_NANOSECONDS * 2 ** (level / 3) if self.problem.model.has_jumps else 0.0
        return len(self.variances(level)) * (_NANOSECONDS + of_jumps)

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        variances = self.variances(level)
        return {"variance_nodes": len(variances), "highest_variance": float(variances[-1])}

    def fewest_steps(self) -> int:
        """Each date of a running extreme makes a new kink, and one long step from it is so rough that it costs two levels."""
        is_extreme = isinstance(self.task, RunningTask) and self.task.is_extreme
        return 2 if is_extreme and len(self.problem.claim.times) <= _FEW_DATES else 1

    def fewest_steps_from_today(self) -> int:
        """The fine cells at the spot hold the ripples of each date, and of exercise. A continuous barrier leaves none."""
        has_ripples = self._needs_fine_cells() and not self.problem.claim.form(Corridor)
        return 5 if has_ripples else super().fewest_steps_from_today()

    def step_growth(self) -> int:
        """Where a barrier or an exercise boundary meets no variance, the steps' error is of an order near 1.4.

        Halving such steps would not cut their error fourfold, so each level takes three times as many.
        """
        return 3 if isinstance(self.task, CorridorTask | AmericanTask) else 2

    def step_ends(self, count: int, starts_today: bool) -> Array:
        """Long steps leave the finest ripples as they are, and gamma and theta would show them. So the last ones shrink."""
        shares = super().step_ends(count, starts_today)
        return 1 - (1 - shares) ** 3 * (1 + 2 * shares) if starts_today else shares
