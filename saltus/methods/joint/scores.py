"""Gammas as a pathwise delta times the score of the first date's Gaussian moves (Glasserman 2004, §7.3.3).

They then cost no more sweeps, however many members there are.
"""

from collections.abc import Sequence

import numpy as np

from saltus.market.greeks import Greek
from saltus.methods.joint.law import Laws
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.random.sobol import SCRAMBLES

_LEAST_SHARE = 0.1  # of a member's deviation over the trade's life, that the others must leave it on the first step


def _precision(laws: Laws) -> Array:
    """Returns the inverse of the covariance of the first step's diffusion."""
    law = laws.today
    precision: Array = np.linalg.inv(law.correlations * np.outer(law.deviations[0], law.deviations[0]))
    return precision


def has_quiet_score(laws: Laws) -> bool:
    """Returns whether every member has a constant diffusion, of which enough comes before any date is read."""
    if laws.today.leverages:
        return False
    if not (laws.today.deviations.all() and laws.steps.counts[0] and laws.least_eigenvalue > 1e-3):
        return False
    deviations = np.array([laws.problem.of_member(name).deviation for name in laws.names])
    return bool((np.diag(_precision(laws)) * (_LEAST_SHARE * deviations) ** 2 < 1).all())


@kernel
def _add_products(terms: Array, weights: Array, first: Array, second: Array, sums: Array) -> None:
    """For each row (output, a, b) of `terms`, adds its weight times first[a]·second[b], folded onto the scrambles."""
    for k in range(len(terms)):
        target, weight = sums[terms[k, 0]], weights[k]
        for start in range(0, first.shape[1], SCRAMBLES):
            one, other = first[terms[k, 1], start:], second[terms[k, 2], start:]
            for i in range(SCRAMBLES):
                target[i] += weight * one[i] * other[i]


class ScoredGammas:
    """Each is the mean of both orders of its two members. In the log spots, a gamma also has its delta taken off."""

    def __init__(self, laws: Laws, scored: Sequence[tuple[int, Greek]]) -> None:
        self._deviations, self._precision, terms, weights = laws.today.deviations[0], _precision(laws), [], []
        for place, greek in scored:
            assert greek.second
            a, b = (laws.names.index(str(each.factor.underlying)) for each in (greek, greek.second))
            weight = greek.forward_slope * greek.second.forward_slope
            terms += [(place, a, b), (place, b, a), (place, a, len(laws.names))][: 2 + (a == b)]
            weights += [weight / 2, weight / 2, -weight][: 2 + (a == b)]
        self._terms, self._weights = np.array(terms), np.array(weights)

    def add(self, by_centres: Array, brownian: Array, sums: Array) -> None:
        """Adds the part of some slopes in the centres, on paths whose first Brownian steps are given."""
        scores = np.einsum("ab,bl->al", self._precision * self._deviations, brownian)
        factors = np.vstack([scores, np.ones(scores.shape[1])])
        _add_products(self._terms, self._weights, by_centres.sum(0), factors, sums)
