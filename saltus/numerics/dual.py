"""Forward-mode differentiation, so that a model states its cumulant once and its derivatives follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from saltus.numerics.arrays import Array, Number

# For each function, its partial derivatives in terms of its result r and its arguments.
_PARTIALS: dict[Any, tuple[Callable[..., Number], ...]] = {
    np.add: (lambda r, a, b: 1.0, lambda r, a, b: 1.0),
    np.subtract: (lambda r, a, b: 1.0, lambda r, a, b: -1.0),
    np.multiply: (lambda r, a, b: b, lambda r, a, b: a),
    np.true_divide: (lambda r, a, b: 1 / b, lambda r, a, b: -r / b),
    np.power: (lambda r, a, b: b * a ** (b - 1), lambda r, a, b: r * np.log(a)),
    np.negative: (lambda r, a: -1.0,),
    np.sqrt: (lambda r, a: 0.5 / r,),
    np.exp: (lambda r, a: r,),
    np.expm1: (lambda r, a: r + 1,),
    np.sin: (lambda r, a: np.cos(a),),
    np.cos: (lambda r, a: -np.sin(a),),
    np.log: (lambda r, a: 1 / a,),
    special.log1p: (lambda r, a: 1 / (1 + a),),
    special.k1e: (lambda r, a: r * (1 - 1 / a) - special.k0e(a),),
    special.gamma: (lambda r, a: r * special.psi(a),),
}


def _times(slopes: Array, factor: Number) -> Array:
    """Each direction is laid out in one piece: NumPy is several times slower with a short innermost loop."""
    factor = np.asarray(factor)
    if slopes.ndim == 1 and factor.size > 32:
        return np.multiply.outer(slopes, factor).transpose(*range(1, factor.ndim + 1), 0)
    product: Array = slopes * factor[..., None]
    return product


class Dual(NDArrayOperatorsMixin):
    """A value with its slopes in several directions, which run along the last axis."""

    __slots__ = ("slopes", "value")

    def __init__(self, value: Number, slopes: Array) -> None:
        self.value = np.asarray(value)
        self.slopes = slopes

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _PARTIALS:
            return NotImplemented
        values = [value_of(x) for x in inputs]
        result = ufunc(*values)
        slopes = None
        for x, partial in zip(inputs, _PARTIALS[ufunc], strict=True):
            if isinstance(x, Dual):
                factor = partial(result, *values)
                term = x.slopes if type(factor) is float and factor == 1 else _times(x.slopes, factor)
                slopes = term if slopes is None else slopes + term
        assert slopes is not None
        return Dual(result, slopes)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], slopes_of(self, self.slopes.shape[-1])[index])

    def sum(self, axis: int) -> "Dual":
        return Dual(self.value.sum(axis), slopes_of(self, self.slopes.shape[-1]).sum(axis))

    def cumsum(self) -> "Dual":
        return Dual(self.value.cumsum(), slopes_of(self, self.slopes.shape[-1]).cumsum(0))


def value_of(x: Number) -> Number:
    return x.value if isinstance(x, Dual) else x


def slopes_of(x: Number, directions: int) -> Array:
    """With one full row of slopes for each element; zeros for a constant."""
    return np.broadcast_to(x.slopes if isinstance(x, Dual) else 0.0, (*np.shape(value_of(x)), directions))


def where(condition: Number, if_true: Number, if_false: Number) -> Number:
    value = np.where(condition, value_of(if_true), value_of(if_false))
    if not isinstance(if_true, Dual) and not isinstance(if_false, Dual):
        return value
    slopes = [x.slopes if isinstance(x, Dual) else 0.0 for x in (if_true, if_false)]
    return Dual(value, np.where(np.asarray(condition)[..., None], slopes[0], slopes[1]))


def _removable(z: Number, closed: Callable[[Array], tuple[Array, Array]], series: Array) -> Number:
    """A function whose closed form is 0/0 at 0: near there, its value and slope come from its series."""
    x = np.asarray(value_of(z))
    near = np.abs(x) < 0.02
    value, slope = closed(np.where(near, 1.0, x))
    if near.any():
        powers = np.vander(x[near], len(series), increasing=True)
        value, slope = np.array(value), np.array(slope)
        value[near] = (powers * series).sum(1)
        slope[near] = (powers[:, :-1] * (series * np.arange(len(series)))[1:]).sum(1)
    return Dual(value, _times(z.slopes, slope)) if isinstance(z, Dual) else value


_EXPM1_SERIES = 1 / special.factorial(np.arange(1, 10))
_LOG1P_SERIES = (-1.0) ** np.arange(10) / np.arange(1, 11)


def expm1_ratio(z: Number) -> Number:
    """(exp(z) − 1)/z."""

    def closed(x: Array) -> tuple[Array, Array]:
        grown = np.expm1(x)
        return grown / x, (grown + 1 - grown / x) / x

    return _removable(z, closed, _EXPM1_SERIES)


def log1p_ratio(z: Number) -> Number:
    """log(1 + z)/z."""

    def closed(x: Array) -> tuple[Array, Array]:
        ratio = special.log1p(x) / x
        return ratio, (1 / (1 + x) - ratio) / x

    return _removable(z, closed, _LOG1P_SERIES)
