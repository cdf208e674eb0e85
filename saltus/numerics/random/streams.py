"""Random streams: the same key always gives the same draws."""

import math
from typing import ClassVar

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.random.bits import subkey, uniforms
from saltus.numerics.random.gammas import gammas
from saltus.numerics.random.inverse_gaussians import inverse_gaussian_roots
from saltus.numerics.random.normals import normals
from saltus.numerics.random.poissons import poissons
from saltus.polling import poll

_FIRST_BRANCH_INDEX = -2  # branches count down from here and draws count up from 1, so no two share a key


class Stream:
    """A source of independent variates.

    Each call takes the next key, so the n-th draw is the same whatever the sizes and laws of those before.
    """

    is_quasi_random: ClassVar[bool] = False
    """Whether its uniforms and normals are low-discrepancy points. Other variates are then best made from them."""

    def __init__(self, key: int) -> None:
        self.key = key
        self._calls = 0

    def branch(self, *name: int) -> "Stream":
        """Returns the independent substream of this name. It is the same whatever this stream has drawn so far."""
        key = self.key
        for part in name:
            key = subkey(key, _FIRST_BRANCH_INDEX - part)
        return Stream(key)

    def branch_of_step(self, step: int, steps: int) -> "Stream":
        """Returns the substream of one of a path's steps."""
        return self.branch(step)

    def next_key(self) -> int:
        """Returns a fresh key, for a kernel that makes its own draws."""
        poll()  # every simulation comes by here, for each block and each step
        self._calls += 1
        return subkey(self.key, self._calls)

    def uniforms(self, *size: int) -> Array:
        """Returns an array of this size, of uniform variates strictly between 0 and 1."""
        return uniforms(self.next_key(), math.prod(size)).reshape(size)

    def normals(self, *size: int) -> Array:
        """Returns an array of this size, of standard normal variates."""
        return normals(self.next_key(), math.prod(size)).reshape(size)

    def gammas(self, shape: Array) -> Array:
        """Returns a gamma variate of unit scale for each entry of `shape`, and 0 where that is 0."""
        return gammas(self.next_key(), shape.ravel()).reshape(shape.shape)

    def poissons(self, mean: Array) -> Array:
        """Returns a Poisson count, as a float, for each entry of `mean`."""
        return poissons(self.next_key(), mean.ravel()).reshape(mean.shape)

    def inverse_gaussian_roots(self, precision: Array) -> Array:
        """Returns, for each entry, the square root of an inverse Gaussian of mean 1 and deviation 1/precision."""
        return inverse_gaussian_roots(self.next_key(), precision.ravel()).reshape(precision.shape)


class FromLastStep(Stream):
    """A stream that counts a path's steps from its end. When a trade's first date passes, its later ones keep their draws."""

    def branch(self, *name: int) -> "FromLastStep":
        return FromLastStep(super().branch(*name).key)

    def branch_of_step(self, step: int, steps: int) -> Stream:
        return Stream(self.branch(steps - 1 - step).key)

    def uniforms(self, *size: int) -> Array:
        return _flipped(super().uniforms(*size))

    def normals(self, *size: int) -> Array:
        return _flipped(super().normals(*size))

    def gammas(self, shape: Array) -> Array:
        return _flipped(super().gammas(_flipped(shape)))

    def poissons(self, mean: Array) -> Array:
        return _flipped(super().poissons(_flipped(mean)))

    def inverse_gaussian_roots(self, precision: Array) -> Array:
        return _flipped(super().inverse_gaussian_roots(_flipped(precision)))


def _flipped(block: Array) -> Array:
    """Returns a block that has a row for each step, with the last step first."""
    return np.ascontiguousarray(block[::-1]) if block.ndim > 1 else block
