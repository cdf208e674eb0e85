"""Correlation matrices: from a request's form to an array, the checks on them, and their roots."""

import json
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from saltus.contracts.baskets import Matrix, why_no_matrix
from saltus.contracts.results import listed
from saltus.errors import refusal
from saltus.numerics.arrays import Array

_FIELD = "correlations"
_ROUNDING = 1e-8  # an eigenvalue that is less negative is 0
_NO_EIGENVALUE = 1e-13  # the root of a smaller one would be all rounding
_MOST_PROJECTIONS, _SETTLED = 500, 1e-10
_SHOWN_DECIMALS = 6
_MOST_SHOWN = 40  # names, in the nearest matrix that a refusal gives


class Dependence(NamedTuple):
    """How some underlyings move together."""

    correlations: Array
    """Of their Brownian motions, in the order of their world."""
    shared_jumps: float | None = None
    was_capped: bool = False
    """Whether a bump has asked for a matrix that there is not, and was given the nearest."""

    @property
    def least_eigenvalue(self) -> float:
        return float(np.linalg.eigvalsh(self.correlations)[0])

    def bumped(self, moves: Array) -> "Dependence":
        """Returns it with these amounts added to the correlations, or as near to that as a matrix can be."""
        moved = self._replace(correlations=self.correlations + moves)
        if moved.least_eigenvalue >= -_ROUNDING:
            return moved
        return self._replace(correlations=nearest(np.clip(moved.correlations, -1, 1)), was_capped=True)


def among(matrix: Matrix, names: Sequence[str]) -> Matrix:
    """Returns what a matrix has of some underlyings."""
    return {first: {name: row[name] for name in names if name in row} for first in names if (row := matrix.get(first))}


def matrix_of(given: float | Matrix, names: Sequence[str]) -> Array:
    """Returns the correlations of some underlyings. Refuses a missing pair, and a matrix that is not positive semi-definite."""
    matrix = np.eye(len(names))
    if isinstance(given, dict):
        own = among(given, names)
        if fault := why_no_matrix(own):
            raise refusal(_FIELD, fault)
    for (i, first), (j, second) in combinations(enumerate(names), 2):
        value = own.get(first, {}).get(second, own.get(second, {}).get(first)) if isinstance(given, dict) else given
        matrix[i, j] = matrix[j, i] = np.nan if value is None else min(max(value, -1.0), 1.0)
    if missing := [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.isnan(matrix)) if i < j]:
        raise refusal(_FIELD, f"There is none for {listed(missing, '; ')}: give every pair, under these very names")
    if Dependence(matrix).least_eigenvalue < -_ROUNDING:
        raise refusal(
            _FIELD, f"No prices can have them, as the matrix is not positive semi-definite. {_cure(matrix, names)}"
        )
    return matrix


def _cure(matrix: Array, names: Sequence[str]) -> str:
    """The nearest matrix is moved a little inside the valid ones, so that it stays valid when it is rounded."""
    if len(names) > _MOST_SHOWN:
        return "Estimate every pair from the same days, as from_history does"
    inside = len(names) * 10.0**-_SHOWN_DECIMALS
    rounded = ((1 - inside) * nearest(matrix)).round(_SHOWN_DECIMALS)
    pairs = {a: dict(zip(names[i + 1 :], rounded[i, i + 1 :].tolist(), strict=True)) for i, a in enumerate(names[:-1])}
    return f"The nearest that is: {json.dumps(pairs, ensure_ascii=False)}"


def as_matrix(correlations: Array, names: Sequence[str]) -> Matrix:
    """Returns an array in the form of a request, with every pair in both orders."""
    return {name: dict(zip(names, row, strict=True)) for name, row in zip(names, correlations.tolist(), strict=True)}


def nearest(matrix: Array) -> Array:
    """Returns the nearest correlation matrix, by Higham's (2002) alternating projections."""
    current, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(_MOST_PROJECTIONS):
        values, vectors = np.linalg.eigh(current - correction)
        projected = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction, current = projected - (current - correction), projected.copy()
        np.fill_diagonal(current, 1.0)
        if np.abs(current - projected).max() < _SETTLED:
            break
    scales = np.sqrt(np.diag(projected))
    found: Array = (projected + projected.T) / (2 * np.outer(scales, scales))
    return found


class Root:
    """A matrix L with L·Lᵀ equal to the correlations. It exists where they are singular too, as Cholesky's does not.

    It is the symmetric root, turned so that its first column moves all the underlyings together: the first Sobol
    coordinates are the most even. The turn is the same for every matrix, so that close matrices give close paths.
    """

    def __init__(self, correlations: Array) -> None:
        values, self._vectors = np.linalg.eigh(correlations)
        self._roots = np.sqrt(np.where(values > _NO_EIGENVALUE, values, 0.0))
        count = len(values)
        self._turn = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(count)))
        self._turn /= np.linalg.norm(self._turn, axis=0)
        self.matrix: Array = (self._vectors * self._roots) @ self._vectors.T @ self._turn

    def slopes_in_correlations(self, slopes: Array) -> Array:
        """Returns a function's slopes in the correlations, from a stack of its slopes in L. No eigenvalue may be 0."""
        vectors = self._vectors
        in_eigenvectors = vectors.T @ slopes @ self._turn.T @ vectors / np.add.outer(self._roots, self._roots)
        in_correlations: Array = vectors @ in_eigenvectors @ vectors.T
        return in_correlations
