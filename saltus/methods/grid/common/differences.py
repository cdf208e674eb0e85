"""How a grid takes any Greek: by bumping its other factors on the same mesh, and then along the axis in the spot."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saltus.claims.claim import SpotTie
from saltus.claims.forms import American
from saltus.market.greeks import Greek
from saltus.market.surface_model import SurfaceModel
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump
from saltus.models.base import TIME
from saltus.numerics.arrays import Array

BUMP = 1e-6
"""As a share of the Greek's `natural_bump`. A one-sided difference is then right to about this share of its size."""

# A second difference must carry an exercise boundary across some nodes, or it misses what the boundary's shift adds. So
# its bump is large. It shrinks on each level, so that its own error shows in their changes, but more slowly than a cell.
_SECOND_BUMP, _AMERICAN_BUMP, _SECOND_BUMP_DECAY = 0.15, 0.4, 1.5

# Multiples of the bump, and the weight of what each adds to the value. Both second differences err by the bump's square.
_FIRST = ((1, 1.0),)
_SECOND = ((-1, 1.0), (1, 1.0))
_SECOND_UPWARDS = ((1, -5.0), (2, 4.0), (3, -1.0))


class Bump(NamedTuple):
    """A world in which one factor is bumped. Greeks in the same factor, such as vega and vanna, share it."""

    direction: Greek
    size: float


class Difference(NamedTuple):
    """A finite difference in one factor, of the first order or the second."""

    direction: Greek
    size: float
    stencil: tuple[tuple[int, float], ...]
    is_fixed: bool = False
    """Whether every level takes the same bump, as each needs a fit of its own."""

    @property
    def order(self) -> int:
        return 1 if self.stencil is _FIRST else 2

    @property
    def weights(self) -> dict[Bump, float]:
        """For each bumped world, what its excess over the problem's own value is multiplied by."""
        scale = self.size**self.order
        return {Bump(self.direction, multiple * self.size): weight / scale for multiple, weight in self.stencil}

    def on_level(self, level: int, odd_factor: float = 1.0) -> "Difference":
        """Returns it as it is taken on a level. A first difference's bump is `odd_factor` times as large on odd ones."""
        if self.is_fixed:
            return self
        factor = odd_factor ** (level % 2) if self.order == 1 else _SECOND_BUMP_DECAY**-level
        return self._replace(size=factor * self.size)


def differences_of(problem: Problem, share: float = BUMP, only_upwards: bool = False) -> dict[Greek, Difference]:
    """Returns the difference for each Greek that has a factor other than the spot and the time.

    A first difference's bump is this share of a natural one. With `only_upwards`, no second difference bumps down.
    """
    differences = {}
    for greek in problem.greeks:
        if greek.in_spot or greek.wrt == TIME:
            continue
        direction, natural = replace(greek, name="", second=None), natural_bump(problem, greek)
        if greek.second and not greek.second.in_spot:
            assert (greek.second.factor, problem.timeline.discount_slope(greek)) == (greek.factor, 0.0)
            size = natural * (_AMERICAN_BUMP if problem.claim.form(American) and not only_upwards else _SECOND_BUMP)
            differences[greek] = Difference(direction, size, _SECOND_UPWARDS if only_upwards else _SECOND)
        else:
            differences[greek] = Difference(direction, share * natural, _FIRST)
    return differences


def differences_of_refits(problem: Problem, model: SurfaceModel) -> dict[Greek, Difference]:
    """Returns those under a surface, where a bump of the spot or of the time changes the leverage too."""
    keeps_fit = model.holds_leverage or (
        model.surface.sticky == "local_volatility" and not model.has_stochastic_variance
    )
    differences = {}
    for greek in problem.greeks:
        if not (greek.in_spot and keeps_fit):
            is_central = greek.in_spot or bool(greek.second and not greek.second.in_spot)
            direction, size = replace(greek, name="", second=None), model.slight_bump(greek, is_central)
            differences[greek] = Difference(direction, size, _SECOND if is_central else _FIRST, is_fixed=True)
    return differences


def bumps_in(differences: Iterable[Difference]) -> list[Bump]:
    """Returns the worlds that these differences need, each once."""
    return list(dict.fromkeys(bump for difference in differences for bump in difference.weights))


def part_in_spot(greek: Greek) -> Greek | None:
    """Returns delta or gamma, if a Greek is that derivative of the price or of another Greek."""
    return next((each for each in (greek, greek.second) if each and each.in_spot), None)


def outputs_of(greeks: Sequence[Greek], curves: Array, spot: float, tie: SpotTie | None = None) -> Array:
    """Returns a row for the price and for each Greek.

    Each has a *curve*: the price's derivative in its factors other than the spot, with that figure's slope and bend in
    the log of the spot. A tie's cash is left to the part of the claim that is not on the grid.
    """
    rows, tie = [curves[0][0]], SpotTie(tie.share if tie else 0.0)
    for greek, (value, slope, bend) in zip(greeks, curves[1:], strict=True):
        if in_spot := part_in_spot(greek):
            value = tie.apply(in_spot, (bend - slope) / spot**2 if in_spot.is_gamma else slope / spot, value)
        rows.append(value)
    return np.array(rows)
