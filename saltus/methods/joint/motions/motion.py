"""What each part of the members' moves does. A block's axes are the step, the member or the factor, and the lane."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.methods.joint.law import Law
from saltus.methods.joint.members import Member
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel


class Drawn(NamedTuple):
    """The random numbers of one motion, for a block of paths."""

    normals: Array
    key: int
    """For any others that it needs. It is the block's own."""


class Sweep(NamedTuple):
    """A block on the way back."""

    by_moves: Array
    """The payoff's slope in each step's move."""
    surprises: Array
    """What each path pays, less a constant near its mean, for a score to multiply."""
    by_law: Law
    """Takes the slopes, with an axis for the lanes. The last two fields are added to, and the others written. That of the
    correlations takes the slopes in their root."""
    wants_root: bool
    by_leverages: Sequence[Array]
    """For each levered member, the sums of the slopes in its table, with a last axis for the scrambles. They are added to."""


class CommonShock(NamedTuple):
    """The part of each step that moves every member alike. Given all else it is normal, and it moves no variance or clock."""

    sizes: Array
    """By step and lane."""
    variances: Array
    normals: Callable[[], Array]
    """Gives what must be added to the normals, to add each step's variance to its size."""


class Motion(ABC):
    """One part of the moves, under one law."""

    is_halved = False
    """Whether it needs short steps. If not, it moves at the end of each step as that was before any halving."""
    nanoseconds: float
    """The modelled cost of a member's step."""

    def __init__(self, law: Law, members: Sequence[Member], root: Array) -> None:
        self.law, self.members, self.root = law, members, root

    @property
    @abstractmethod
    def factors(self) -> int:
        """How many normals a step takes."""

    @abstractmethod
    def move(self, drawn: Drawn, moves: Array) -> tuple[Array, ...]:
        """Writes its moves if it is the first motion, and else adds them. Returns what the way back needs."""

    @abstractmethod
    def sweep(self, drawn: Drawn, kept: tuple[Array, ...], sweep: Sweep) -> None:
        """Turns the slopes in the moves into slopes in the law."""

    def common_shock(self, drawn: Drawn, kept: tuple[Array, ...]) -> CommonShock:
        """Returns that of a block. The first motion has one, if the correlations are not singular."""
        raise NotImplementedError

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self.root)

    @abstractmethod
    def covariances(self) -> Array | None:
        """Returns those of the members' whole moves, unless they must be measured on paths."""


@kernel
def correlated(root: Array, normals: Array) -> Array:
    """Returns the root times each step's first normals."""
    count, lanes = len(root), normals.shape[2]
    mixed = np.empty((len(normals), count, lanes))
    for step in range(len(normals)):
        z = normals[step]
        for member in range(count):
            target, row, done = mixed[step, member], root[member], (count - 1) % 3 + 1
            a, b, c = row[0], row[1] if done > 1 else 0.0, row[2] if done > 2 else 0.0
            first, second, third = z[0], z[min(1, done - 1)], z[done - 1]
            for i in range(lanes):
                target[i] = a * first[i] + b * second[i] + c * third[i]
            for k in range(done, count, 3):  # three at a time, as a pass is bound by its loads and stores
                a, b, c, first, second, third = row[k], row[k + 1], row[k + 2], z[k], z[k + 1], z[k + 2]
                for i in range(lanes):
                    target[i] += a * first[i] + b * second[i] + c * third[i]
    return mixed


@kernel
def add_root_slopes(by_mixed: Array, normals: Array, by_root: Array) -> None:
    """Adds what the slopes in the correlated normals give to those in the root."""
    steps, count, lanes = by_mixed.shape
    for first in range(0, steps, 3):
        second, third = min(first + 1, steps - 1), min(first + 2, steps - 1)
        has_second, has_third = 1.0 * (first + 1 < steps), 1.0 * (first + 2 < steps)
        for member in range(count):
            a, b, c = by_mixed[first, member], by_mixed[second, member], by_mixed[third, member]
            for k in range(count):
                target, x, y, z = by_root[member, k], normals[first, k], normals[second, k], normals[third, k]
                for i in range(lanes):
                    target[i] += a[i] * x[i] + has_second * b[i] * y[i] + has_third * c[i] * z[i]
