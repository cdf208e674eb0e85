"""Path-dependent claims under a Lévy model, by Fourier recursion on a grid of log prices.

A step is a convolution, done by FFT with the model's own transform. Between steps comes what the product does:
it kills beyond a barrier, exercises, reflects at the extreme, or adds to the average (Carverhill and Clewlow 1990).
The first row of every array is the trade, and each later row the trade moved a hair along one Greek.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import fft
from scipy import sparse

from saltus.estimators.differences import hit_sizes, natural_move
from saltus.laws.law import Law
from saltus.methods.known import known_value
from saltus.methods.pricing import linear_part
from saltus.models.base import TIME, Levy
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of
from saltus.planning.greeks import Greek, moved_by
from saltus.planning.problem import Problem
from saltus.products.asian import Average
from saltus.products.barrier import Gate
from saltus.products.base import Linear, Trade
from saltus.products.bermudan import Exercise
from saltus.products.lookback import Extreme
from saltus.products.vanilla import Vanilla

_HAIR = 1e-6
_MOST_WORK = 2**27  # nodes × steps × rows
_MOST_NODES = 2**19
_KEPT_TRANSFORMS = 5
_OTHERS = np.array([np.delete(np.arange(6), k) for k in range(6)])
_NEAR_SPOT = np.arange(-2, 3)
_SLOPE, _BEND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12


def _positive_part(gap: Array) -> Array:
    """Corrected beside each kink, by Euler and Maclaurin's formula, so that sums over the grid do not see it."""
    part = np.maximum(gap, 0.0)
    rows, nodes = np.nonzero((gap[:, :-1] > 0) != (gap[:, 1:] > 0))
    rise = gap[rows, nodes + 1] - gap[rows, nodes]
    t = -gap[rows, nodes] / rise
    second, third = np.abs(rise) * (t * t - t + 1 / 6) / 2, np.abs(rise) * t * (t - 0.5) * (t - 1) / 3
    part[rows, nodes] += second * (1 - t) + third
    part[rows, nodes + 1] += second * t - third
    return part


@dataclass(frozen=True, eq=False)
class _Setup:
    """What every grid shares."""

    problem: Problem
    others: Sequence[Problem] = ()
    """The same trade at other spots. Their prices follow the outputs."""

    @cached_property
    def shifts(self) -> Array:
        return np.log([each.market.spot / self.problem.market.spot for each in self.others])

    @cached_property
    def moved(self) -> list[Greek]:
        return [greek for greek in self.problem.greeks if not greek.in_spot]

    @cached_property
    def hairs(self) -> Array:
        return np.array([_HAIR * natural_move(self.problem, greek) for greek in self.moved])

    def rows(self, value: Array, slopes: list[Array]) -> Array:
        return np.array([value, *(value + hair * slope for hair, slope in zip(self.hairs, slopes, strict=True))])

    def exponent(self, s: Array) -> Array:
        wrt = [name for name in moved_by(self.moved) if name != TIME]
        model = self.problem.model.differentiated(np.ones(1), wrt)[0]
        assert isinstance(model, Levy)
        found = model.exponent(s)
        slopes = dict(zip(wrt, slopes_of(found, len(wrt)).T, strict=True))
        return self.rows(value_of(found), [g.factor * slopes.get(g.wrt or "", 0 * s) for g in self.moved])

    @cached_property
    def steps(self) -> Array:
        steps = self.problem.claim.steps
        return self.rows(steps, [-1.0 * (greek.wrt == TIME) * (np.arange(len(steps)) == 0) for greek in self.moved])

    @cached_property
    def growth(self) -> Array:
        """The log of each forward over the spot."""
        times, market = self.problem.claim.times, self.problem.market
        return self.rows(market.log_forward(times) - math.log(market.spot), [g.log_forwards(times) for g in self.moved])

    @cached_property
    def drifts(self) -> Array:
        found: Array = np.diff(self.growth, prepend=0.0) - self.steps * self.exponent(np.ones(1)).real
        return found

    @cached_property
    def first_alike(self) -> list[int]:
        """For each step, the first that has the same transform."""
        firsts: dict[bytes, int] = {}
        terms = np.round(np.vstack([self.steps, self.drifts]).T, 14)
        return [firsts.setdefault(each.tobytes(), k) for k, each in enumerate(terms)]

    @cached_property
    def tail(self) -> float:
        """The share of a typical payoff that may be lost off the grid."""
        sizes = hit_sizes(self.problem)
        return float(np.clip(1e-3 * (self.problem.undiscounted_tolerances / sizes).min(), 1e-14, 1e-8))

    @cached_property
    def reach(self) -> tuple[float, float]:
        """Of log(S/spot). The grid is a circle, so what falls off the bottom meets the largest payoff."""
        horizon, grows = float(self.problem.claim.times[-1]), self.problem.claim.growth is not None
        law, convexity = Law(self.problem.model, horizon), horizon * self.exponent(np.ones(1))[0, 0].real

        def chernoff(side: float) -> tuple[Array, Array]:
            """For the whole path, by Doob's inequality."""
            s, cumulant = law.real_axis(side, 0.97)
            carry = np.abs(s) * (side * self.growth[0]).max(initial=0.0)
            return s, (cumulant - s * convexity).clip(0) + carry - math.log(self.tail)

        s, logs = chernoff(1.0)
        usable = s > 1.0 * grows + 1e-3
        high = (logs[usable] / (s[usable] - grows)).min(initial=np.inf)
        s, logs = chernoff(-1.0)
        low = ((logs + grows * high) / s).max()
        return float(low), float(high)


class _Grid:
    def __init__(self, setup: _Setup, low: float, high: float, nodes: int, anchor: float = 0.0) -> None:
        """Equally spaced values of log(S/spot), one of which is `anchor`."""
        self.setup, self.step = setup, (high - low) / nodes
        self.x = anchor + self.step * (np.arange(nodes) + math.floor((low - anchor) / self.step))
        self.origin = round(-self.x[0] / self.step)
        angles = 2 * np.pi * fft.rfftfreq(nodes)
        self._s, self._filter = 1j * angles / self.step, -36 * (angles / np.pi) ** 12  # it damps Gibbs's ringing
        self._exponent = setup.exponent(self._s)
        self._transforms: dict[tuple[int, float], Array] = {}

    def convolve(self, values: Array, step: int, forwards: bool = False, shift: float = 0.0) -> Array:
        """Backwards, the mean of the values after the step; forwards, the masses after it."""
        name = self.setup.first_alike[step], shift
        if name not in self._transforms:
            if len(self._transforms) > _KEPT_TRANSFORMS:
                self._transforms.clear()
            lengths, drifts = self.setup.steps[:, [step]], self.setup.drifts[:, [step]] + shift
            transform = np.exp(lengths * self._exponent + drifts * self._s + self._filter)
            self._transforms[name] = transform.conj() if forwards else transform
        found: Array = fft.irfft(fft.rfft(values) * self._transforms[name], len(self.x))
        return found

    def pulled_to(self, targets: Array) -> sparse.csc_array:
        """Moves a mass to each target, by the weights of six-point interpolation."""
        places, offsets = np.clip((targets - self.x[0]) / self.step, 2, len(self.x) - 4), np.arange(-2, 4)
        cells = np.floor(places + 1e-9)
        gaps = places - cells - offsets[:, None]
        weights = gaps[_OTHERS].prod(1) / (offsets[:, None] - offsets[_OTHERS]).prod(1)[:, None]
        rows = (cells[:, None] + offsets).astype(np.int32).ravel()
        return sparse.csc_array(
            (np.transpose(weights).ravel(), rows, np.arange(0, len(rows) + 1, 6)), (len(self.x), len(targets))
        )


class _Found(NamedTuple):
    near_spot: Array
    """A column for each of `_NEAR_SPOT`."""
    spacing: float
    others: Array


def _backwards(setup: _Setup, nodes: int) -> _Found:
    """A barrier's value while it is not breached, or a Bermudan's."""
    problem, claim = setup.problem, setup.problem.claim
    assert isinstance(claim, Gate | Exercise)
    spot, leg = problem.market.spot, claim.leg
    level = math.log(claim.barrier / spot) if isinstance(claim, Gate) else 0.0
    low, high = setup.reach
    grid = _Grid(setup, low + setup.shifts.min(initial=0), high + setup.shifts.max(initial=0), nodes, level)
    intrinsic = np.repeat([leg.cash + leg.units * spot * np.exp(grid.x)], len(setup.steps), axis=0)
    if isinstance(claim, Gate):
        alive = np.clip(0.5 - claim.direction * np.round((grid.x - level) / grid.step), 0.0, 1.0)
        values = _positive_part(intrinsic) - claim.rebate
    else:  # what is paid early is carried to the maturity
        times = np.append(claim.times, 0.0)
        carried = np.array([problem.market.discount(time) for time in times]) / problem.discount
        carried = setup.rows(carried, [(g.name == "rho") * (times[-2] - times) * carried for g in setup.moved])
        values = _positive_part(intrinsic)
    for step in reversed(range(len(claim.times))):
        if isinstance(claim, Gate) and step < claim.watched:
            values *= alive
        elif isinstance(claim, Exercise) and step < len(claim.times) - 1:
            values += _positive_part(carried[:, [step]] * intrinsic - values)
        values = grid.convolve(values, step, shift=0.0 if step else -grid.x[grid.origin])
    others = grid.pulled_to(grid.x[grid.origin] + setup.shifts).T @ values[0] if setup.others else setup.shifts
    return _Found(values[:, grid.origin + _NEAR_SPOT], grid.step, others)


def _forwards(setup: _Setup, nodes: int) -> _Found:
    """From the law of the log of the sum, or of the extreme, which is built from the last step to the first."""
    claim, (low, high) = setup.problem.claim, setup.reach
    assert isinstance(claim, Average | Extreme)
    grid = _Grid(setup, low, high + isinstance(claim, Average) * math.log(len(claim.times)), nodes)
    pull = grid.pulled_to(
        np.logaddexp(grid.x, 0) if isinstance(claim, Average) else claim.side * np.maximum(claim.side * grid.x, 0)
    )
    masses = np.repeat(np.eye(1, nodes, grid.origin), len(setup.steps), axis=0)
    for step in reversed(range(len(claim.times))):
        masses = grid.convolve(masses, step, forwards=True)
        masses = (pull @ masses.T).T if step else masses

    def paid(problem: Problem, offsets: Array) -> Array:
        terms, spot = problem.claim, problem.market.spot
        prices = spot * np.exp(grid.x + offsets[:, None])
        if isinstance(terms, Average):
            payoffs = _positive_part(terms.side * (terms.weight * prices - terms.strike))
        else:
            assert isinstance(terms, Extreme)
            payoffs = _positive_part(terms.side * (prices - terms.start)) + terms.side * (terms.start - terms.strike)
        values: Array = np.einsum("rn,sn->rs", masses, payoffs)
        if isinstance(terms, Extreme) and terms.floating:
            values -= terms.side * spot * np.exp(setup.growth[:, -1:] + offsets)
        return values

    others = np.array([paid(each, np.zeros(1))[0, 0] for each in setup.others])
    return _Found(paid(setup.problem, grid.step * _NEAR_SPOT), grid.step, others)


def _outputs(setup: _Setup, nodes: int) -> Array:
    problem = setup.problem
    values, step, others = (_backwards if isinstance(problem.claim, Gate | Exercise) else _forwards)(setup, nodes)
    price, spot, (tied, cash) = values[0, 2], problem.market.spot, problem.claim.spot_tie
    slope, bend = (values[0] * _SLOPE).sum() / step, (values[0] * _BEND).sum() / step**2
    found = {
        "delta": ((1 - tied) * slope + tied * (price + cash)) / spot,
        "gamma": (1 - tied) * (bend - slope) / spot**2,
    }
    for greek, hair, moved in zip(setup.moved, setup.hairs, values[1:, 2], strict=True):
        found[greek.name] = (moved - price) / hair + greek.discount * price
    return np.array([price, *(found[greek.name] for greek in problem.greeks), *others])


def _converge(problem: Problem, others: Sequence[Problem]) -> tuple[Array, Array]:
    """Doubles the grid, with Richardson's extrapolation, until the changes are well inside the tolerances."""
    setup, claim, sizes = _Setup(problem, others), problem.claim, hit_sizes(problem)
    length, sharpest = setup.reach[1] - setup.reach[0], Law(problem.model, float(claim.steps.min()))
    start = max(2 * length / problem.model.deviation(claim.times[-1]), min(0.5 * length / sharpest.width, 512), 64)
    nodes, found = min(2 ** math.ceil(math.log2(start)), _MOST_NODES // 8), []
    floor = sizes * np.array(
        [10 * setup.tail, *(100 * setup.tail + 3 * _HAIR * (not g.in_spot) for g in problem.greeks)]
    )
    wanted = 0.5 * np.minimum(problem.undiscounted_tolerances, sizes * 1e-3)
    floor = np.append(floor, floor[0] * np.exp(np.abs(setup.shifts)))
    wanted = np.append(wanted, np.full(len(others), wanted[0]))
    while True:
        found.append(_outputs(setup, nodes))
        if len(found) >= 4:
            changes = np.diff(found[-4:], axis=0)
            extrapolated = found[-3:] + changes / 3
            first, second = np.abs(np.diff(extrapolated, axis=0))
            errors = np.maximum(1.5 * second, first / 8)  # one change alone may be small by chance
            if length / nodes > sharpest.width:  # the steps' peak is not resolved, and the error has no clean order
                errors = 2 * np.maximum(errors, np.maximum(np.abs(changes[-1]), np.abs(changes[-2]) / 3))
            if (errors <= np.maximum(wanted, floor)).all() or nodes >= min(
                _MOST_NODES, _MOST_WORK / setup.steps.size / 2
            ):
                return extrapolated[-1], errors + floor
        nodes *= 2


def _on_the_grid(problem: Problem) -> Problem:
    """An Asian put is bounded, and needs a shorter grid than the call."""
    claim = problem.claim
    return replace(problem, trade=Trade(replace(claim, side=-1.0))) if isinstance(claim, Average) else problem


def _completed(problem: Problem, values: Array, errors: Array) -> tuple[Array, Array]:
    claim = problem.claim
    if isinstance(claim, Average) and claim.side > 0:
        return values + linear_part(replace(problem, trade=Trade(linear=claim.forward())))[0], errors
    if isinstance(claim, Gate) and claim.opens_on_breach:
        european = Vanilla(claim.times[-1:], claim.leg, np.ones(1), np.zeros(1))
        whole, error = known_value(problem, european) if claim.leg.units else (0.0, 0.0)
        return whole - values, errors + error
    if isinstance(claim, Gate):
        return values + linear_part(replace(problem, trade=Trade(linear=Linear(claim.rebate))))[0], errors
    return values, errors


def recursion(problem: Problem) -> tuple[Array, Array]:
    return _completed(problem, *_converge(_on_the_grid(problem), ()))


def at_other_spots(problems: Sequence[Problem]) -> list[tuple[Array, Array]]:
    """Prices that differ only in the spot, and in what it has fixed, all from the same grids."""
    first, *others = map(_on_the_grid, problems)
    found = np.transpose(_converge(first, others))[:, :, None]
    return [_completed(problem, *each) for problem, each in zip(problems, found, strict=True)]
