"""Forward-mode differentiation, so that a formula is stated once and its derivatives follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from saltus.numerics.arrays import Array, Number

# The functions that a Dual knows. Each has a partial derivative for each argument, given its result and its arguments.
_PARTIALS: dict[np.ufunc, tuple[Callable[..., Number], ...]] = {
    np.add: (lambda result, x, y: 1.0, lambda result, x, y: 1.0),
    np.subtract: (lambda result, x, y: 1.0, lambda result, x, y: -1.0),
    np.multiply: (lambda result, x, y: y, lambda result, x, y: x),
    np.true_divide: (lambda result, x, y: 1 / y, lambda result, x, y: -result / y),
    np.power: (lambda result, x, y: y * x ** (y - 1), lambda result, x, y: result * np.log(x)),
    np.negative: (lambda result, x: -1.0,),
    np.sqrt: (lambda result, x: 0.5 / result,),
    np.exp: (lambda result, x: result,),
    np.expm1: (lambda result, x: result + 1,),
    np.sin: (lambda result, x: np.cos(x),),
    np.cos: (lambda result, x: -np.sin(x),),
    np.log: (lambda result, x: 1 / x,),
    special.log1p: (lambda result, x: 1 / (1 + x),),
    special.k1e: (lambda result, x: result * (1 - 1 / x) - special.k0e(x),),
    special.erfcx: (lambda result, x: 2 * x * result - 2 / np.sqrt(np.pi),),
    special.log_ndtr: (lambda result, x: np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)),),
    special.gamma: (lambda result, x: result * special.psi(x),),
}

_LONG_LOOP = 32  # elements. NumPy is several times slower when its innermost loop is over the few directions

_SERIES_RADIUS = 0.02  # inside it a ratio's closed form cancels, and these series are right to rounding
_EXPM1_RATIO_SERIES = 1 / special.factorial(np.arange(1, 10))
_LOG1P_RATIO_SERIES = (-1.0) ** np.arange(10) / np.arange(1, 11)


class Dual(NDArrayOperatorsMixin):
    """A dual number: a value with its derivatives, or slopes, in several directions, such as a model's parameters.

    Arithmetic and the functions in `_PARTIALS` carry the slopes along. `slopes` has one more axis than `value`, the
    last, for the directions. Its other axes need only broadcast.
    """

    __slots__ = ("slopes", "value")

    def __init__(self, value: Number, slopes: Array) -> None:
        self.value = np.asarray(value)
        self.slopes = slopes

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        """Applies the chain rule."""
        if method != "__call__" or options or ufunc not in _PARTIALS:
            return NotImplemented
        values = [value_of(argument) for argument in inputs]
        result = ufunc(*values)
        slopes = None
        for argument, partial in zip(inputs, _PARTIALS[ufunc], strict=True):
            if isinstance(argument, Dual):
                term = _scale_slopes(argument.slopes, partial(result, *values))
                slopes = term if slopes is None else slopes + term
        assert slopes is not None
        return Dual(result, slopes)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self._full_slopes()[index])

    def sum(self, axis: int) -> "Dual":
        """Sums along an axis, which is counted from the first."""
        return Dual(self.value.sum(axis), self._full_slopes().sum(axis))

    def cumsum(self) -> "Dual":
        """Returns the running sums of a flat array."""
        return Dual(self.value.cumsum(), self._full_slopes().cumsum(0))

    def _full_slopes(self) -> Array:
        return slopes_of(self, self.slopes.shape[-1])


def _scale_slopes(slopes: Array, factor: Number) -> Array:
    """Returns the slopes times a factor that is the same in every direction."""
    if type(factor) is float and factor == 1:
        return slopes
    factor = np.asarray(factor)
    if slopes.ndim == 1 and factor.size > _LONG_LOOP:
        # The directions are still the last axis, but each is laid out in one piece, for the loops that follow.
        by_direction = np.multiply.outer(slopes, factor)
        return by_direction.transpose(*range(1, factor.ndim + 1), 0)
    product: Array = slopes * factor[..., None]
    return product


def value_of(number: Number) -> Number:
    """Returns a Dual's value without its slopes, and anything else as it is."""
    return number.value if isinstance(number, Dual) else number


def slopes_of(number: Number, directions: int) -> Array:
    """Returns the slopes, as a read-only array of shape (*value's shape, directions). A constant's are 0."""
    shape = (*np.shape(value_of(number)), directions)
    return np.broadcast_to(_slopes_or_zero(number), shape)


def _slopes_or_zero(number: Number) -> Array | float:
    return number.slopes if isinstance(number, Dual) else 0.0


def where(condition: Number, if_true: Number, if_false: Number) -> Number:
    """Does what `np.where` does, and chooses the slopes too if either branch is a Dual."""
    value = np.where(condition, value_of(if_true), value_of(if_false))
    if not isinstance(if_true, Dual) and not isinstance(if_false, Dual):
        return value
    slopes = np.where(np.asarray(condition)[..., None], _slopes_or_zero(if_true), _slopes_or_zero(if_false))
    return Dual(value, slopes)


def expm1_ratio(z: Number) -> Number:
    """Returns (exp(z) − 1)/z, which is 1 at 0."""

    return _over_argument(z, np.expm1, _EXPM1_RATIO_SERIES)


def log1p_ratio(z: Number) -> Number:
    """Returns log(1 + z)/z, which is 1 at 0."""

    return _over_argument(z, special.log1p, _LOG1P_RATIO_SERIES)


def _over_argument(z: Number, function: np.ufunc, series: Array) -> Number:
    """Returns function(z)/z, which is 0/0 at 0, by its Taylor series near there. That has the lowest degree first."""
    x = np.asarray(value_of(z))
    is_near = np.abs(x) < _SERIES_RADIUS
    powers = np.vander(x[is_near], len(series), increasing=True)
    away = np.where(is_near, 1.0, x) if len(powers) else x
    numerator = function(away)
    value = np.asarray(numerator / away)
    value[is_near] = (powers * series).sum(1)
    if not isinstance(z, Dual):
        return value
    derivative = np.asarray((_PARTIALS[function][0](numerator, away) - value) / away)
    derivative[is_near] = (powers[:, :-1] * (series * np.arange(len(series)))[1:]).sum(1)
    return Dual(value, _scale_slopes(z.slopes, derivative))
