"""Random streams: the same name always gives the same draws."""

import math

from saltus.numerics import variates
from saltus.numerics.arrays import Array
from saltus.numerics.bits import derive_key
from saltus.numerics.normals import normals


class Stream:
    """Each call takes the next key, so the n-th draw is the same whatever the sizes and laws of those before."""

    def __init__(self, key: int) -> None:
        self.key = key
        self._calls = 0

    def branch(self, *name: int) -> "Stream":
        """A stream that is independent of this one, and does not depend on what this one has drawn."""
        key = self.key
        for part in name:
            key = derive_key(key, -2 - part)
        return Stream(key)

    def next_key(self) -> int:
        self._calls += 1
        return derive_key(self.key, self._calls)

    def uniforms(self, *size: int) -> Array:
        return variates.uniforms(self.next_key(), math.prod(size)).reshape(size)

    def normals(self, *size: int) -> Array:
        return normals(self.next_key(), math.prod(size)).reshape(size)

    def gammas(self, shape: Array) -> Array:
        return variates.gammas(self.next_key(), shape.ravel()).reshape(shape.shape)

    def poissons(self, mean: Array) -> Array:
        return variates.poissons(self.next_key(), mean.ravel()).reshape(mean.shape)

    def inverse_gaussian_roots(self, precision: Array) -> Array:
        return variates.inverse_gaussian_roots(self.next_key(), precision.ravel()).reshape(precision.shape)
