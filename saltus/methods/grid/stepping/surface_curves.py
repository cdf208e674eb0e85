"""The Greeks under a surface. Each bump refits the leverage, so even delta has a part that is not along the axis."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from saltus.market.factors import Kind
from saltus.market.greeks import Bumps, Greek
from saltus.market.surface_model import SurfaceModel
from saltus.methods.core.deadline import Deadline
from saltus.methods.grid.common.differences import Bump, bumps_in
from saltus.methods.grid.stepping.curves import Curves, SpotCurve
from saltus.methods.grid.stepping.rollback import Today
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.numerics.arrays import Array

_OF_A_ROW = 0.1  # what one more costs, over a solve


def _only_refits(greek: Greek) -> bool:
    """Returns whether the solve keeps its market. The move of the spot itself, and of the time, is read off the curve."""
    return greek.factor.kind in (Kind.SPOT, Kind.TIME, Kind.VOLATILITY, Kind.PARAMETER)


class SurfaceCurves(Curves):
    """Under local volatility, the worlds that differ only in their fits are the rows of one solve."""

    @classmethod
    def solves(cls, stepper: type[Stepper], bumps: Collection[Bump]) -> float:
        return 1 + sum(
            _OF_A_ROW if stepper.has_row_for_each_fit and _only_refits(each.direction) else 1 for each in bumps
        )

    @cached_property
    def _model(self) -> SurfaceModel:
        assert self._problem.surface_model
        return self._problem.surface_model

    def _in_spot(self, vanna: Greek) -> list[Bump]:
        assert vanna.second
        size = self._model.slight_bump(vanna.second, is_central=True)
        return [Bump(vanna.second, -size), Bump(vanna.second, size)]

    @cached_property
    def _vannas(self) -> list[Greek]:
        return [greek for greek in self._differences if greek.second and greek.second.in_spot and not greek.in_spot]

    def _solved(self, worlds: list[Bumps], deadline: Deadline, own: Today | None = None) -> Today:
        timeline, fits, unbumped = self._timeline, list(map(self._model.after, worlds)), None
        if own and not _only_refits(worlds[0][0][0]):
            timeline, unbumped = timeline.bumped(*worlds[0][0]), own.schedule
        return self._rollback.today(
            self._level, self._stages, timeline, fits[0].unlevered, deadline, None, unbumped, fits
        )

    def _solve_own(self, deadline: Deadline) -> Today:
        """It solves every bumped world too."""
        worlds: list[Bumps] = [(bump,) for bump in bumps_in(self._differences.values())]
        for vanna in self._vannas:
            (in_volatility,) = self._differences[vanna].weights
            worlds += [own for bump in self._in_spot(vanna) for own in ((bump,), (bump, in_volatility))]
        together = [
            own for own in dict.fromkeys(worlds) if _only_refits(own[0][0]) and not self._model.has_stochastic_variance
        ]
        today = self._solved([(), *together], deadline)
        self._worlds = {
            own: SpotCurve(today.nodes, row) for own, row in zip(together, today.rolled.values[0, 1:], strict=False)
        }
        for own in worlds:
            if own not in self._worlds:
                self._worlds[own] = SpotCurve.of(self._solved([own], deadline, today), self._model.after(own).unlevered)
        return today

    def _curve_after(self, bump: Bump, deadline: Deadline) -> SpotCurve:
        return self._worlds[(bump,)]

    def at(self, points: Array, usable: slice = slice(None)) -> Array:
        curves, spot = super().at(points, usable), self._problem.market.spot
        own = self.own.at(points, usable)

        def gain(*bumps: Bump) -> Array:
            return np.asarray(self._worlds[bumps].at(points, usable) - own)

        for (value, slope, bend), greek in zip(curves[1:], self._problem.greeks, strict=True):
            bumps = list(self._differences[greek].weights) if greek in self._differences else []
            if greek.in_spot and bumps:
                (down, up), share = map(gain, bumps), bumps[1].size / spot
                slope += (up - down)[0] / (2 * share) * greek.is_delta
                bend += (up - down)[1] / share + (up + down)[0] / share**2
            elif greek.factor.kind is Kind.TIME and bumps:
                value += gain(*bumps)[0] / bumps[0].size
            elif greek in self._vannas:
                down, up = (gain(bump, *bumps)[0] - gain(bump)[0] for bump in self._in_spot(greek))
                slope += (up - down) * spot / (2 * self._in_spot(greek)[1].size * bumps[0].size)
        return curves
