"""What may happen to the price in the next instant: a Brownian move, or a jump. A hedge with shares is made against it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array

_NORMAL_ATOMS = np.linspace(-9, 9, 4001)  # in deviations
_ATOMS_WITH_VARIANCE = 8  # one in so many of those is kept, for each of the variance's jumps
_LAGUERRE_NODES = 32
_DENSITY_ATOMS = 6000  # on each side, evenly spaced in the log of the size
_LEAST_JUMP, _LARGEST_JUMP = 1e-6, 300.0


class NormalJump(NamedTuple):
    """Jumps in X that have one normal law, whose deviation may be 0."""

    intensity: float
    mean: float
    deviation: float


class VarianceJump(NamedTuple):
    """What the variance does at each jump in the price."""

    mean: float = 0.0
    """Of its exponential jump."""
    slant: float = 0.0
    """What each unit of that adds to the jump in X: the contract's `jump_correlation`."""


class Jumps(NamedTuple):
    """A law of jumps as many atoms. The arrays have an entry for each."""

    rates: Array
    """Per year."""
    sizes: Array
    """In the log price."""
    in_variance: Array
    """What each adds to the variance."""

    @classmethod
    def normal(cls, laws: Sequence[NormalJump], variance: VarianceJump = VarianceJump()) -> "Jumps":  # noqa: B008
        normals = _NORMAL_ATOMS[:: _ATOMS_WITH_VARIANCE if variance.mean else 1]
        exponentials, shares = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES if variance.mean else 1)
        atoms = [np.empty((3, 0))]
        for intensity, mean, deviation in laws:
            # The atoms reach further under a wide law, to cover the peak of e^(2z) times the density.
            draws = normals * (1 + deviation / 4) if deviation else np.zeros(1)
            weights = np.exp(-(draws**2) / 2)
            rises = variance.mean * exponentials[:, None] + 0 * draws
            rates = intensity * np.outer(shares, weights / weights.sum())
            atoms.append(np.reshape([rates, mean + deviation * draws + variance.slant * rises, rises], (3, -1)))
        return cls(*np.hstack(atoms))

    @classmethod
    def of_density(cls, density: Callable[[Array], Array]) -> "Jumps":
        """Returns the jumps of a Lévy density, but for those that are as good as Brownian moves."""
        logs, spacing = np.linspace(math.log(_LEAST_JUMP), math.log(_LARGEST_JUMP), _DENSITY_ATOMS, retstep=True)
        sizes = np.append(-np.exp(logs[::-1]), np.exp(logs))
        return cls(density(sizes) * np.abs(sizes) * spacing, sizes, 0 * sizes)


class NextInstant(NamedTuple):
    """The law of the price's next move."""

    variance: float
    """Of the price's return, per year, with the jumps'."""
    jumps: Jumps
    """The rest of that variance is Brownian."""
    variance_parameter: str | None = None
    """The parameter that is the variance now, if the variance moves."""
    variance_loading: float = 0.0
    """By how much the variance moves, on average, for each unit of a Brownian move in the log price."""
    reversion: float = 0.0
    """The rate at which a move in the log price fades."""
