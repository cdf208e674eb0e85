"""The standard error of a weighted sum of simulated figures, which share their random numbers as far as each goes."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from saltus.methods.core.method import Pricing
from saltus.methods.core.problem import PRICE
from saltus.methods.core.simulated import SampleMean, Simulation
from saltus.methods.simulation.run.replay import Replayed
from saltus.numerics.moments import FEW_HITS, Moments

WeightedMean: TypeAlias = tuple[SampleMean, float]

# Paths are drawn again to measure the sum's variance: at least so many, and then until enough of them carry it.
_LEAST_PATHS, _MOST_PATHS = 2**12, 2**17
_ENOUGH_HITS = 200  # the standard error is then right to about 4%


def std_error_of_sum(
    base: Pricing, base_weights: Mapping[str, float], states: Sequence[tuple[Pricing, float]] = ()
) -> float:
    """Returns the standard error, in today's money, of a weighted sum of outputs of `base` and prices of `states`.

    `base_weights` is by the names in `Problem.outputs`. The base must have run, and any state that has not is run
    here, which may give the base more paths. A pricing with no paths adds nothing.
    """
    for state, _ in states:
        if not state.finished:
            state.run()
    terms = [(base, name, weight) for name, weight in base_weights.items()]
    terms += [(state.simulation if isinstance(state, Replayed) else state, PRICE, weight) for state, weight in states]
    return std_error_of_means(
        (mean, weight)
        for pricing, output, weight in terms
        if isinstance(pricing, Simulation)
        for mean in pricing.sample_means(output)
    )


def std_error_of_means(terms: Iterable[WeightedMean], most_paths: int = _MOST_PATHS) -> float:
    """Returns the standard error of a weighted sum of sample means. It draws at most so many paths of each again."""
    groups: dict[Hashable, dict[int, list[WeightedMean]]] = defaultdict(lambda: defaultdict(list))
    for mean, weight in terms:
        if weight and mean.paths and mean.variance:
            groups[mean.stream][mean.lanes].append((mean, weight))
    errors = [
        _unpaired_error(
            math.copysign(_paired_error(own, most_paths), sum(w for _, w in own)) for own in by_lanes.values()
        )
        for by_lanes in groups.values()
    ]
    return math.hypot(*errors)


def _unpaired_error(signed_errors: Iterable[float]) -> float:
    """Returns the largest error of a sum of terms whose covariances are unknown, but not negative before their signs."""
    errors = np.fromiter(signed_errors, float)
    return math.hypot(errors[errors > 0].sum(), errors[errors < 0].sum())


def _paired_error(terms: list[WeightedMean], most_paths: int) -> float:
    """Returns the standard error of a sum of means whose n-th paths have the same draws."""
    own_errors = [weight * math.sqrt(mean.variance / mean.paths) for mean, weight in terms]
    if len(terms) == 1:
        return abs(own_errors[0])
    by_scramble = [weight * mean.by_scramble for mean, weight in terms if mean.by_scramble is not None]
    if len(by_scramble) == len(terms):
        return float(np.sum(by_scramble, axis=0).std(ddof=1)) / math.sqrt(len(by_scramble[0]))

    # From one count of paths to the next, a path is in the same means, and adds to the sum independently of the rest.
    counts, lanes = np.unique([mean.paths for mean, _ in terms]), terms[0][0].lanes
    shares = np.array([[weight / mean.paths * (mean.paths >= count) for mean, weight in terms] for count in counts])
    moments = Moments.empty(len(counts))
    for block in range(math.ceil(min(counts[-1], most_paths) / lanes)):
        moments.add(np.einsum("ct,tp->cp", shares, np.array([mean.samples(block) for mean, _ in terms])), lanes)
        if moments.count[0] >= min(counts[0], _LEAST_PATHS) and moments.hits.min() >= _ENOUGH_HITS:
            break
    if moments.hits.min() < FEW_HITS:
        return _unpaired_error(own_errors)
    return math.sqrt((np.diff(counts, prepend=0) * moments.variance).sum())
