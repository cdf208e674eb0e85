"""How each output of a basket is estimated: as a weighted sum of what is read at a few points, each a bump of the law."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from saltus.market.greeks import Bumps, Greek, SumOfGreeks
from saltus.methods.joint.law import Laws, first_order, merged
from saltus.methods.joint.members import RHO
from saltus.methods.joint.scores import has_quiet_score
from saltus.programs.operations import Code

_BUMP = 0.07  # of a natural one, before any refinement
_MOST_RATE_CHANGE = 30  # times itself, over a natural bump
_CENTRAL = {1: {1: 0.5, -1: -0.5}, 2: {1: 1.0, 0: -2.0, -1: 1.0}}
_ONE_SIDED = {0: -1.5, 1: 2.0, 2: -0.5}  # of second order too
_WIDEST = 4  # bumps: the farthest that a difference goes, where its bias is measured


class Group(IntEnum):
    """Outputs that are estimated on the same paths, and refined together."""

    PRICE = 0
    """From the sharp program."""
    SWEPT = 1
    """First-order Greeks, and scored gammas, from one sweep back through the blended program."""
    DIFFERENCED = 2
    """Differences between bumped laws on common draws: of swept Greeks if they can be, and else of the value."""


@dataclass(eq=False)
class Point:
    """One law, and what each output takes of its value or else of its slopes."""

    bumps: Bumps
    has_own_policy: bool = False
    """If not, its choices are today's. Those lose the square of a model's bump, so a volga cannot use them."""
    of_value: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """By the output's place."""
    of_slopes: list[tuple[int, float, Greek]] = field(default_factory=list)
    """Each is an output's place, a weight, and the first-order Greek that is swept here."""
    scored: list[tuple[int, Greek]] = field(default_factory=list)
    """Gammas and cross gammas, by their places, that are a swept delta times the score of the first step."""


class Estimators:
    """Sorts a problem's Greeks into their groups. A sum of Greeks is in none."""

    def __init__(self, laws: Laws, can_be_swept: bool) -> None:
        self._laws, self._can_be_swept = laws, can_be_swept
        scores_gammas = can_be_swept and has_quiet_score(laws)
        self._greeks = dict(enumerate(laws.problem.greeks, start=1))
        self._sweepable: dict[object, bool] = {}
        # A sweep holds each path's choices still, so an error in the policy would count at first order, and not at second.
        self._has_choices = laws.problem.claim.program.has(Code.CHOOSE)
        self.outputs: dict[Group, list[int]] = {Group.PRICE: [0]}
        for output, greek in self._greeks.items():
            if not isinstance(greek, SumOfGreeks):
                is_swept = scores_gammas and greek.is_gamma if greek.second else self._is_swept(greek, greek)
                self.outputs.setdefault(Group.SWEPT if is_swept else Group.DIFFERENCED, []).append(output)

    def _is_swept(self, factor: Greek, greek: Greek) -> bool:
        """Returns whether a Greek's slope in one of its factors comes from a sweep. A spot's bump moves no policy."""
        return (greek.is_gamma or not self._has_choices) and self._is_sweepable(factor)

    def _is_sweepable(self, greek: Greek) -> bool:
        key = greek.factor, greek.wrt
        if key not in self._sweepable:
            self._sweepable[key] = self._can_be_swept and self._has_slope_on_paths(greek)
        return self._sweepable[key]

    def _has_slope_on_paths(self, greek: Greek) -> bool:
        """It has none at the edge of a model's domain, in a rate that is 0 or nearly endless, or through a variance
        that sticks at 0 or is levered."""
        laws, size = self._laws, self._laws.tiny_bump(greek)
        if not (laws.admits(greek, size) and laws.admits(greek, -size)):
            return False
        stuck = [member.sticks_at_zero or (member.is_stepped and member.is_levered) for member in laws.members]
        if not (any(stuck) or any(member.rate or member.can_jump for member in laws.members)):
            return True
        slopes = laws.today.shaped(laws.slopes(greek)[0])
        of_stuck = slopes.lengths[:, stuck], slopes.parameters[stuck, : RHO + 1], slopes.correlations * any(stuck)
        is_abrupt = np.abs(slopes.rates) * laws.natural_bump(greek) > _MOST_RATE_CHANGE * laws.today.rates
        return not (is_abrupt.any() or any(map(np.any, of_stuck)))

    def points(self, group: Group, width: float) -> list[Point]:
        """Returns a group's points, in which an output's place is that within the group. `width` scales the bumps."""
        points: dict[object, Point] = {}

        def at(*bumps: tuple[Greek, float], is_swept: bool = False, has_own_policy: bool = False) -> Point:
            own = merged(bumps)
            sizes = frozenset((each.factor, each.wrt_slope, each.wrt_bend, size) for each, size in own)
            return points.setdefault((is_swept, has_own_policy, sizes), Point(own, has_own_policy))

        for place, output in enumerate(self.outputs[group]):
            greek = self._greeks.get(output)
            if greek is None:
                at().of_value[place] = 1.0
            elif group is Group.SWEPT and greek.second:
                at(is_swept=True).scored.append((place, greek))
            elif group is Group.SWEPT:
                at(is_swept=True).of_slopes.append((place, 1.0, greek))
            elif greek.second is None:
                for size, weight in self._stencil(greek, 1, width).items():
                    at((greek, size)).of_value[place] += weight
            elif self._is_swept(greek.second, greek):
                is_symmetric = greek.is_gamma and greek.factor != greek.second.factor
                orders = [(first_order(greek), greek.second), (greek.second, first_order(greek))][: 1 + is_symmetric]
                for bumped, swept in orders:
                    for size, weight in self._stencil(bumped, 1, width).items():
                        at((bumped, size), is_swept=True).of_slopes.append((place, weight / len(orders), swept))
            elif greek.factor == greek.second.factor:
                for size, weight in self._stencil(greek, 2, width).items():
                    has_own_policy = self._has_choices and bool(size) and not greek.is_gamma
                    at((first_order(greek), size), has_own_policy=has_own_policy).of_value[place] += weight
            else:
                for size, weight in self._stencil(greek, 1, width).items():
                    for other_size, other_weight in self._stencil(greek.second, 1, width).items():
                        at((first_order(greek), size), (greek.second, other_size)).of_value[place] += (
                            weight * other_weight
                        )
        return list(points.values())

    def first_bump(self, greek: Greek) -> float:
        """Returns that of a first-order Greek's differences, or 0 if it is swept."""
        return 0.0 if self._is_swept(greek, greek) else _BUMP * self._laws.natural_bump(greek)

    def _stencil(self, greek: Greek, order: int, width: float) -> dict[float, float]:
        """Returns the weight at each bump, for a derivative in a Greek's first factor."""
        laws, size = self._laws, _BUMP * self._laws.natural_bump(greek)
        while not (sides := [side for side in (1, -1) if laws.admits(greek, side * _WIDEST * size)]):
            size /= 2
        size *= width * sides[0]
        stencil = _CENTRAL[order] if len(sides) == 2 else _ONE_SIDED
        return {steps * size: weight / size**order for steps, weight in stencil.items()}
