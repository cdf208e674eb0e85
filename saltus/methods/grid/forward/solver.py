"""The forward equation's outputs: prices on ever finer levels, and each Greek as a difference of them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from saltus.claims.forms import OnePrice
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market import TODAY
from saltus.market.factors import Kind
from saltus.market.greeks import Bumps, Greek
from saltus.market.over_forward import OverForward
from saltus.market.surface import Forwards, merged_times
from saltus.market.surface_model import SurfaceModel
from saltus.market.world import World
from saltus.methods.common import surfaces
from saltus.methods.common.extrapolation import Convergence
from saltus.methods.common.forwards import Solution
from saltus.methods.common.refinement import Refinement
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.method import Wanted
from saltus.methods.core.problem import OnePriceOptions, Problem
from saltus.methods.core.scales import errors_wanted, output_sizes
from saltus.methods.core.usable import usable_errors
from saltus.methods.grid.forward.local import puts_under_surface
from saltus.methods.grid.forward.over_drops import LOST_SHARE, added_by_drops, layout_of
from saltus.methods.transform.fourier.own_contour import on_own_contour
from saltus.methods.transform.fourier.shared_contour import Integrals, Transforms, contour_nodes
from saltus.methods.transform.fourier.smiles import transforms_of
from saltus.models.base import OF_LENGTHS
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_TINY_BUMP = 1e-6  # of a natural one
_FIRST_BUMP = 0.4  # likewise, in a central difference. It is halved on each level
_SMALL_PARAMETER = 0.1
_LEAST_CHANGE = 3e-6  # of a Greek's size: what its bumps, and the rounding that they magnify, may leave
_FINEST, _FINEST_FOR_MANY = 4, 3  # levels. Many options stop sooner, and leave the rest to their own solves
_MOST_EVEN_NODES, _MOST_FOR_MANY = 2**16, 2**14  # which set the finest level under a Lévy model
_ROUGH = 1e-7  # of what is at stake: with a larger error on the shared contour, an option takes its own
_FAR_ROUGHER = 4
_OF_PRICE_ERROR = 30  # how much a natural bump may change the price's own error
_FEW_LEFT = 0.02  # of many options


@lru_cache(16)
def _transforms(model: TransformModel[Any], durations: bytes, deviation: float) -> Transforms:
    return transforms_of(model, np.frombuffer(durations).copy(), (), contour_nodes(model.is_peaked, deviation))


class _Options(Refinement):
    """Some options in one world. A level's outputs have a row for each, and are in money of its payment time."""

    fewest_levels = 3

    def __init__(self, options: OnePriceOptions, world: World, greeks: Sequence[Greek], wanted: Wanted) -> None:
        super().__init__()
        self._options, self._greeks, self._wanted = options, [replace(greek, name="") for greek in greeks], wanted
        self._market, self._model = market, model = (
            world.only.market.until(float(options.maturities.max())),
            world.only.model,
        )
        self._times = merged_times(options.maturities, market.cash_drops.until(float(options.maturities.max())))
        self._dates = np.searchsorted(self._times, options.maturities - TODAY)
        timeline = Forwards(market).on(self._times)
        self._deviations = np.array(
            [model.deviation(each) for each in timeline.steps.cumsum()[[self._dates.min(), -1]]]
        )
        self._quadrature, self._transformed = np.zeros(len(self._dates)), dict[Bumps, Array]()
        self._is_rough = np.zeros(len(self._dates), bool)
        if isinstance(model, TransformModel):
            self._layout, self._integrals = layout_of(timeline, model), Integrals(options.payoffs, self._dates)
        self.convergence = Convergence(order=4) if isinstance(model, SurfaceModel) else Convergence(is_smooth=False)
        self._finest, most_nodes = (
            (_FINEST, _MOST_EVEN_NODES) if len(self._dates) == 1 else (_FINEST_FOR_MANY, _MOST_FOR_MANY)
        )
        if isinstance(model, Levy):
            self._finest = max(self._finest, int(math.log2(most_nodes / self._layout.even_nodes)))

    def _natural_bump(self, greek: Greek) -> float:
        """Returns one that changes the law of the shortest option's price by about its own width, or less."""
        if greek.factor.kind is Kind.SPOT or greek.cash_ex_date:
            return min(float(self._deviations[0]), 1.0) * self._market.spot
        if greek.factor.kind is Kind.TIME:
            return float(self._times[0])
        if greek.moves_surface:
            return float(self._deviations[1]) / math.sqrt(self._times[-1])
        if greek.wrt and greek.wrt not in OF_LENGTHS:
            size = max(abs(value := self._model.parameters()[greek.wrt]), _SMALL_PARAMETER) / (greek.wrt_slope or 1.0)
            return size if self._model.admits({greek.wrt: value + _TINY_BUMP * size * greek.wrt_slope}) else -size
        return 1 / greek.wrt_slope if greek.wrt else min(float(self._deviations[1]), 1.0) / float(self._times[-1])

    def _stencil(self, greek: Greek, order: int, level: int) -> dict[Bumps, float]:
        """Returns the weight of each world in a derivative in a Greek's first factor."""
        greek, is_central = replace(greek, name="", second=None), order == 2 or greek.factor.kind is Kind.SPOT
        if isinstance(self._model, SurfaceModel):
            size = self._model.slight_bump(greek, is_central)
        else:
            size = self._natural_bump(greek) * (_FIRST_BUMP / 2**level if is_central else _TINY_BUMP)
        weights = {-1: 1.0, 0: -2.0, 1: 1.0} if order == 2 else {-1: -0.5, 1: 0.5} if is_central else {0: -1.0, 1: 1.0}
        return {((greek, steps * size),) if steps else (): weight / size**order for steps, weight in weights.items()}

    def _terms(self, greek: Greek, level: int) -> dict[Bumps, float]:
        if not greek.second or greek.second.factor == greek.factor:
            return self._stencil(greek, greek.order, level)
        pairs = product(self._stencil(greek.second, 1, level).items(), self._stencil(greek, 1, level).items())
        return {first + second: weight * other for (first, weight), (second, other) in pairs}

    def _forwards(self, forwards: Forwards) -> Array:
        timeline = forwards.on(self._times)
        return np.asarray(np.exp(timeline.log_forwards + OverForward.of(timeline).log_shares)[self._dates])

    def _under_surface(self, model: SurfaceModel, worlds: list[Bumps], level: int) -> dict[Bumps, Array]:
        alike, prices, payoffs = defaultdict(list), dict[Bumps, Array](), self._options.payoffs
        for bumps in worlds:
            alike[model.after(bumps).forwards].append(bumps)
        for own_forwards, own in alike.items():
            forwards = self._forwards(own_forwards)
            puts = puts_under_surface(
                list(map(model.after, own)), self._times[self._dates], payoffs.strike / forwards, level
            )
            prices |= {bumps: each.of_payoffs(payoffs, forwards) for bumps, each in zip(own, puts, strict=True)}
        return prices

    def _over_drops(self, model: TransformModel[Any], bumps: Bumps, level: int) -> Array:
        for greek, size in bumps:
            model = greek.bumped_model(model, size)
        own, payoffs = Forwards(self._market, bumps), self._options.payoffs
        timeline, forwards = own.on(self._times), self._forwards(own)
        if bumps not in self._transformed:
            self._transformed[bumps] = self._by_transform(model, own, forwards)
        added = added_by_drops(self._layout, level, timeline, model, self._dates, payoffs.strike / forwards)
        return np.asarray(self._transformed[bumps] + added.of_payoffs(payoffs, forwards, chance=0.0))

    def _by_transform(self, model: TransformModel[Any], own: Forwards, forwards: Array) -> Array:
        """Returns the options' values on these forwards, had the price no drops."""
        with np.errstate(all="ignore"):  # an overflow shows in the errors
            transforms = _transforms(model, own.on(self._times).steps.cumsum().tobytes(), float(self._deviations[0]))
            values, errors = (each[:, 0] for each in self._integrals.solve(transforms, np.log(forwards)))
        if not own.bumps:
            self._is_rough = ~(errors < _ROUGH * self._at_stake)
        # A bumped world keeps today's contours unless they are far rougher there, so that a tiny bump changes none.
        for place in np.flatnonzero(self._is_rough | ~(errors < _FAR_ROUGHER * _ROUGH * self._at_stake)):
            timeline = own.on(self._times[self._dates[[place]]])
            payoff = StrikePayoff(*np.array(self._options.payoffs)[:, place].tolist())
            option = LogLinearClaim.european(float(timeline.times[0]), payoff)
            option = replace(option, offset=math.log(forwards[place]) - float(timeline.log_forwards[0]))
            (values[place],), (errors[place],) = on_own_contour(option, timeline, model, ())
        self._quadrature = np.maximum(self._quadrature, errors)
        return values

    @property
    def _at_stake(self) -> Array:
        cash, units, strikes, _ = self._options.payoffs
        return np.asarray(np.abs(cash) + np.abs(units) * np.maximum(strikes, self._market.spot))

    def solve(self, level: int, deadline: Deadline) -> Array:
        terms: list[dict[Bumps, float]] = [{(): 1.0}, *(self._terms(greek, level) for greek in self._greeks)]
        worlds, prices = list(dict.fromkeys(bumps for own in terms for bumps in own)), {}
        if isinstance(self._model, SurfaceModel):
            prices = self._under_surface(self._model, worlds, level)
        for bumps in worlds if isinstance(self._model, TransformModel) else ():
            deadline.check()
            prices[bumps] = self._over_drops(self._model, bumps, level)  # type: ignore[arg-type]
        outputs = np.column_stack(
            [np.sum([weight * prices[bumps] for bumps, weight in own.items()], axis=0) for own in terms]
        )
        paid_at = self._options.payment_times
        for output, greek in enumerate(self._greeks, start=1):
            outputs[:, output] += (paid_at > TODAY) * greek.log_discount_slopes(paid_at) * prices[()]
        return outputs.ravel()

    def _floors(self) -> Array:
        """Returns the errors that no finer level removes."""
        cash, units, strikes, _ = self._options.payoffs
        sizes = np.abs(cash + units * strikes) + np.abs(units) * self._market.spot * min(self._deviations[1], 1.0)
        bumps = np.ones((len(sizes), len(self._greeks)))
        for column, greek in enumerate(self._greeks):
            for each in filter(None, (greek, greek.second)):
                is_time = each.factor.kind is Kind.TIME
                bumps[:, column] *= self._options.maturities if is_time else abs(self._natural_bump(each))
        if isinstance(self._model, SurfaceModel):
            of_price, of_change = surfaces.PRICE_FLOOR * sizes, surfaces.GREEK_FLOOR * sizes
        else:
            of_price = self._quadrature + LOST_SHARE * self._at_stake
            of_change = _LEAST_CHANGE * sizes + _OF_PRICE_ERROR * of_price
        return np.column_stack([of_price, of_change[:, None] / bumps])

    def solution(self) -> tuple[Solution, Array]:
        """Returns the outputs so far, and whether each has not settled."""
        floors = self._floors()
        values, errors, is_slow = (each.reshape(floors.shape) for each in self.limit())
        return Solution(values, errors + floors), is_slow & (errors > np.maximum(self._wanted(values) / 2, floors))

    def goes_on(self, deadline: Deadline) -> bool:
        (values, errors), is_unsettled = self.solution()
        is_short = is_unsettled | (errors > np.maximum(self._wanted(values), 2 * self._floors()))
        return len(self.levels) <= self._finest and is_short.any(1).mean() > _FEW_LEFT


def value_options(
    options: OnePriceOptions, worlds: Sequence[World], greeks: Sequence[Greek], wanted: Wanted
) -> Solution:
    """Returns outputs in today's money, by world, option and output. One that has not settled is NaN."""
    figures = np.full((2, len(worlds), len(options.maturities), 1 + len(greeks)), np.nan)
    for place, world in enumerate(worlds):
        if world.only.market.has_surface or world.only.market.drops_by(float(options.maturities.max())):
            discounts = np.exp(world.discounting.log_discount(options.payment_times))[:, None]
            refinement = _Options(options, world, greeks, lambda values, by=discounts: wanted(by * values) / by)  # type: ignore[misc]
            refinement.refine(Deadline())
            solution, is_unsettled = refinement.solution()
            figures[:, place] = np.where(is_unsettled, np.nan, discounts * np.array(solution))
    figures[0, ..., 0] = np.maximum(figures[0, ..., 0], 0.0)  # as in a report, which these options do not pass through
    return Solution(*figures)


class ForwardSolver(Solver):
    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        table = [*problem.claim.needed_form(OnePrice).option, problem.horizon, problem.payment_time]
        sizes = output_sizes(problem)

        def wanted(values: Array) -> Array:
            errors = errors_wanted(problem, values[0], sizes)
            return np.asarray(np.minimum(errors, usable_errors(problem, values[0], errors))[None])

        refinement = _Options(OnePriceOptions.of(np.array(table)[:, None]), problem.world, problem.greeks, wanted)
        refinement.refine(deadline)
        ((values,), (errors,)), (is_unsettled,) = refinement.solution()
        unsettled = tuple(name for name, own in zip(problem.outputs, is_unsettled, strict=True) if own)
        return Findings(values, errors, {"extrapolated_grids": len(refinement.levels)}, unsettled)
