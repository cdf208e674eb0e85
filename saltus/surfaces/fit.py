"""The smoothest local volatility that reprices some quotes, found one expiry at a time.

It is constant in time from one expiry to the next, as in Andreasen and Huge (2011), and a penalised spline in the log
price (Eilers and Marx 1996). Whatever is found is positive, so the prices that it gives have no arbitrage.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.linear.products import transposed_times
from saltus.polling import poll
from saltus.surfaces.dupire import StrikeAxis
from saltus.surfaces.quotes import Pieces, Quotes
from saltus.surfaces.splines import COEFFICIENTS, Knots
from saltus.surfaces.targets import LEAST_VALUE, Targets

SPACING = 0.08
"""Of the axis of strikes, in the coordinate in which it is even."""

REPRICED_WITHIN = 5e-5
"""Of the forward."""

_FINEST_SHARE = 0.7  # of the least deviation: the width of the axis's even part
_WIDE_LAW, _MOST_FINER = 0.7, 3  # beyond this deviation the far strikes count, and need a finer axis
_LEAST_REACH = 2.5  # deviations on each side of the forward, that the knots cover
_BOUNDS = np.log([0.03, 30.0])  # of the local volatility, over the implied one at the money
_BUMP = 1e-5
# A search ends when a step is expected to take so little off the sum of squares: twice that, if the sum is _MUCH.
_SETTLED, _MUCH, _MOST_STEPS = 0.05, 100.0, 40
_LONGEST_STEP, _FIRST_DAMPING = 0.7, 1.0
_OUTLIER, _NO_OUTLIER = 12.0, 1e12  # in the residuals' units
_SETTLED_CHANGE, _MOST_PASSES = 1e-4, 8  # of a refit: the share of its change by which the last pass moves it

_IDENTITY = np.eye(COEFFICIENTS)
_RIDGE = 1e-6 * _IDENTITY
_SLOPES, BENDS = (np.diff(_IDENTITY, order, axis=0).T @ np.diff(_IDENTITY, order, axis=0) for order in (1, 2))
_GUESS_SMOOTHER = np.linalg.inv(_IDENTITY + 3 * BENDS)


class Smoothing(NamedTuple):
    """The weights of the squares of the coefficients' differences, beside those of the misses."""

    of_bends: float
    of_slopes: float
    of_change: float = 0.0
    """Of the slopes' changes from the expiry before, at the same number of deviations from the forward."""


CLOSELY = Smoothing(of_bends=10.0, of_slopes=0.1)
"""For quotes that are to be repriced as they are."""


class LocalVolatilities(NamedTuple):
    """For each expiry, those that hold up to it. The last hold beyond it too."""

    knots: list[Knots]
    coefficients: Array
    """By expiry, coefficient and lane. Each lane is the fit of other quotes."""

    def variances(self, expiry: int, log_prices: Array) -> Array:
        """Returns a row for each price and a column for each lane."""
        return np.asarray(np.exp(2 * self.knots[expiry].read(self.coefficients[expiry], log_prices)))

    def calls(self, axis: StrikeAxis, pieces: Pieces) -> list[Array]:
        """Returns the calls on an axis, as each piece ends."""
        calls, last = [axis.today()], None
        for piece, key in enumerate(zip(pieces.expiries.tolist(), pieces.shifts.tolist(), strict=True)):
            if key != last:
                last, variances = key, self.variances(key[0], axis.log_strikes + key[1])
            calls.append(axis.after(calls[-1], variances, pieces.only(slice(piece, piece + 1))))
        return calls[1:]


class _Expiry:
    """Values one expiry's targets under any coefficients, from the calls at the expiry before."""

    def __init__(self, axis: StrikeAxis, pieces: Pieces, knots: Knots, targets: Targets) -> None:
        self._axis, self._pieces, self._knots, self.targets = axis, pieces, knots, targets
        self._reader, self._intrinsic = axis.reader(targets.strikes), np.maximum(1 - targets.strikes, 0.0)[:, None]

    def variances(self, coefficients: Array) -> Array:
        return np.asarray(np.exp(2 * self._knots.read(coefficients, self._axis.log_strikes)))

    def solved(self, earlier: Array, variances: Array) -> tuple[Array, Array]:
        """Returns the calls, and the targets' misses."""
        calls = self._axis.after(earlier, variances, self._pieces)
        return calls, self.targets.misses(self._reader(calls) - self._intrinsic)

    @cached_property
    def bumps(self) -> Array:
        return self._knots.bumps(self._axis.log_strikes, _BUMP)


class _Found(NamedTuple):
    """One expiry's fit, with what a refit needs."""

    coefficients: Array
    calls: Array
    misses: Array
    slopes: Array
    """Of the sum of squares' gradient, in each miss."""
    hessian: Array
    penalty: Array

    def step(self, misses: Array, change: Array) -> Array:
        """Returns what to take off some lanes of changes in the coefficients, whose misses have grown by so much."""
        return np.asarray(np.linalg.solve(self.hessian, transposed_times(self.slopes, misses) + self.penalty @ change))


class _Search(NamedTuple):
    """The least squares of one expiry. The smoothing adds (c − centre)ᵀ·penalty·(c − centre), for coefficients c."""

    expiry: _Expiry
    earlier: Array
    """The calls at the expiry before."""
    penalty: Array
    centre: Array
    bounds: Array

    def run(self, start: Array, outlier: float) -> _Found:
        """Runs Levenberg and Marquardt's method."""
        expiry, penalty = self.expiry, self.penalty
        best, least, damping, trial = start, np.inf, 0.0, start
        for _ in range(_MOST_STEPS):
            misses = expiry.solved(self.earlier, expiry.variances(trial[:, None]) * expiry.bumps)[1]
            residuals, slopes = expiry.targets.residuals(misses[:, 0], outlier)
            resisted = penalty @ (trial - self.centre)
            if (loss := residuals @ residuals + (trial - self.centre) @ resisted) < least:
                best, least, damping, by_misses = trial, loss, damping / 10, slopes
                jacobian = (misses[:, 1:] - misses[:, :1]) * (slopes / _BUMP)[:, None]
                products = transposed_times(jacobian, np.column_stack([jacobian, residuals]))
                hessian, gradient = products[:, :-1] + penalty + _RIDGE, products[:, -1] + resisted
            else:
                damping = max(10 * damping, _FIRST_DAMPING * least)
            step = np.linalg.solve(hessian + damping * _IDENTITY, -gradient)
            trial = np.clip(best + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), *self.bounds)
            if -gradient @ step < _SETTLED * (1 + least / _MUCH):
                best = trial
                break
        calls, misses = expiry.solved(self.earlier, expiry.variances(best[:, None]))
        return _Found(best, calls, misses, jacobian * by_misses[:, None], hessian, penalty)

    def found(self, start: Array) -> _Found:
        """Plain squares find their way from afar. Then, if some quotes cannot be met, the rest are let go of them."""
        found = self.run(start, _NO_OUTLIER)
        has_outlier = np.abs(self.expiry.targets.residuals(found.misses[:, 0], _NO_OUTLIER)[0]).max() > _OUTLIER / 4
        return self.run(found.coefficients, _OUTLIER) if has_outlier else found


@dataclass(eq=False)
class Fit:
    """The fit of some quotes. With no `targets` it is to reprice them as they are."""

    quotes: Quotes
    targets: Sequence[Targets] = ()
    """For each expiry."""
    smoothing: Smoothing = CLOSELY

    def __post_init__(self) -> None:
        quotes = self.quotes
        self.targets = self.targets or list(map(Targets.of(quotes).only, quotes.by_expiry))
        self._deviations = quotes.at_the_money * np.sqrt(quotes.times)
        self.own_axis = self.axis(SPACING)
        self._knots = self._knots_of_expiries()
        self._found: list[_Found] = []
        guesses = list(map(self._first_guess, range(len(quotes.times))))
        for expiry in range(len(quotes.times)):
            poll()
            self._found.append(self._fitted(expiry, guesses))
        coefficients = np.array([each.coefficients[:, None] for each in self._found])
        self.volatilities = LocalVolatilities(self._knots, coefficients)

    @cached_property
    def width(self) -> float:
        """The scale of the finest detail near the forward, in log price."""
        before_any_dividend = math.sqrt(max(self.quotes.pieces.ends[0] / self.quotes.times[0], 0.01))
        return float(_FINEST_SHARE * self._deviations.min() * min(before_any_dividend, 1.0))

    def axis(self, spacing: float) -> StrikeAxis:
        widest = float(self._deviations.max())
        return StrikeAxis(self.width, widest, spacing / min(max(widest / _WIDE_LAW, 1.0), _MOST_FINER))

    def _knots_of_expiries(self) -> list[Knots]:
        """They cover the quotes whose prices are large enough to count, and their ends move smoothly with those."""
        quotes, knots = self.quotes, []
        log_strikes, log_values = np.log(quotes.strikes), np.log(quotes.values(quotes.deviations) + 1e-300)
        for own, deviation in zip(quotes.by_expiry, self._deviations.tolist(), strict=True):
            reaches = []
            for side in (-1, 1):
                smallness = np.maximum.accumulate(np.where(side * log_strikes[own] > 0, -log_values[own], 0.0)[::side])
                reach = np.interp(-math.log(LEAST_VALUE / 10), smallness, side * log_strikes[own][::side])
                reaches.append(side * max(float(reach), _LEAST_REACH * deviation))
            knots.append(Knots.between(reaches[0], reaches[1], deviation))
        return knots

    def _first_guess(self, expiry: int) -> Array:
        """Returns the forward volatilities at the knots, with the skew of a short local volatility."""
        quotes, centres = self.quotes, self._knots[expiry].centres

        def implied(own: int) -> Array:
            places = quotes.by_expiry[own]
            return np.interp(centres, np.log(quotes.strikes[places]), quotes.volatilities[places])

        volatilities, time = implied(expiry), quotes.times[expiry]
        before = quotes.times[expiry - 1] if expiry else 0.0
        forward = (time - before * (implied(expiry - 1) / volatilities) ** 2) / (time - before)
        steepening = 1 - centres * np.gradient(np.log(volatilities), centres)
        guess = np.log(volatilities * np.sqrt(np.clip(forward, 0.5, 2.0)) / np.clip(steepening, 0.4, 2.0))
        return np.asarray(_GUESS_SMOOTHER @ guess)

    def _fitted(self, expiry: int, guesses: list[Array]) -> _Found:
        quotes, knots, targets, smoothing = self.quotes, self._knots[expiry], self.targets[expiry], self.smoothing
        penalty = smoothing.of_bends * BENDS + smoothing.of_slopes * _SLOPES
        centre: Array = np.zeros(COEFFICIENTS)
        if expiry and smoothing.of_change:
            earlier = self._knots[expiry - 1]
            before = earlier.read(self._found[-1].coefficients[:, None], knots.centres * earlier.width / knots.width)
            penalty = penalty + smoothing.of_change * _SLOPES
            centre = np.linalg.solve(penalty + 1e-6, smoothing.of_change * _SLOPES @ before[:, 0])
        own = _Expiry(self.own_axis, quotes.pieces.only(quotes.pieces.expiries == expiry), knots, targets)
        calls = self._found[-1].calls if expiry else self.own_axis.today()
        bounds = _BOUNDS + math.log(quotes.at_the_money[expiry])
        # The guess errs much as it did at the expiry before.
        start = guesses[expiry] + np.clip(
            self._found[-1].coefficients - guesses[expiry - 1] if expiry else 0.0, -_LONGEST_STEP, _LONGEST_STEP
        )
        return _Search(own, calls, penalty, centre, bounds).found(np.clip(start, *bounds))

    def refitted(self, nearby: Sequence[Quotes]) -> Array:
        """Returns the coefficients for quotes that are slightly bumped, in a lane each. They must have one layout.

        The knots, the weights and the slopes stay as they are here, so that the result is smooth in the bump.
        """
        quotes, own_targets = nearby[0], Targets.of(self.quotes)
        targets = own_targets._replace(strikes=quotes.strikes)
        moves = np.column_stack([Targets.of(each).middles for each in nearby]) - own_targets.middles[:, None]
        changes, calls = np.zeros((len(self._found), COEFFICIENTS, len(nearby))), self.own_axis.today()
        for expiry, (found, places, change) in enumerate(zip(self._found, quotes.by_expiry, changes, strict=True)):
            pieces = quotes.pieces.only(quotes.pieces.expiries == expiry)
            own, earlier = _Expiry(self.own_axis, pieces, self._knots[expiry], targets.only(places)), calls
            wanted = found.misses + moves[places] / targets.half_widths[places, None]
            for _ in range(_MOST_PASSES):
                calls, misses = own.solved(earlier, own.variances(found.coefficients[:, None] + change))
                step = np.clip(found.step(misses - wanted, change), -_LONGEST_STEP, _LONGEST_STEP)
                if (np.abs(step).max(0) <= _SETTLED_CHANGE * np.abs(change).max(0) + 1e-9).all():
                    break
                change -= step
        return np.asarray(self.volatilities.coefficients + changes)

    @cached_property
    def _on_finer_axis(self) -> tuple[StrikeAxis, list[Array]]:
        axis, pieces = self.axis(SPACING / 2), self.quotes.pieces
        calls = self.volatilities.calls(axis, pieces)
        return axis, [calls[piece] for piece in np.flatnonzero(np.diff(pieces.expiries, append=-1))]

    def values_at(self, expiry: int, strikes: Array, order: int = 0) -> Array:
        """Returns the option that is out of the money at each strike or, at the order 2, the density.

        They come from a finer axis than the fit's, so that they show its errors.
        """
        axis, calls = self._on_finer_axis
        values = axis.reader(np.maximum(strikes, axis.strikes[0]))(calls[expiry], order)[:, 0]
        return np.asarray(
            values
            if order
            else values - (strikes < 1) * (axis.means(calls[expiry]) - np.maximum(strikes, axis.strikes[0]))
        )

    @cached_property
    def misses(self) -> Array:
        """By how much of its forward each quote's value is missed."""
        quotes = self.quotes
        values = [self.values_at(expiry, quotes.strikes[own]) for expiry, own in enumerate(quotes.by_expiry)]
        return np.asarray(np.abs(np.concatenate(values) - quotes.values(quotes.deviations)))
