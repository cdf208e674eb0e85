"""One simulation's paths, valued again in other states of the world."""

from collections.abc import Callable

import numpy as np

from saltus.computation import Replayable, Stratum
from saltus.numerics.arrays import Array
from saltus.numerics.moments import Moments


class Replay:
    def __init__(self, today: Replayable, others: list[Replayable], poll: Callable[[], None]) -> None:
        self._today, self._others, self._poll = today, others, poll
        self._sums: dict[tuple[int, ...], tuple[int, Moments]] = {}
        for other in others:
            other.follow(today)

    def _moments(self, stratum: Stratum) -> Moments:
        """Of each state's value, and then of its change. It goes on from the blocks that it has seen."""
        seen, moments = self._sums.get(stratum.name, (0, Moments.empty(2 * len(self._others))))
        blocks = list(stratum.blocks())
        for block, count in blocks[seen:]:
            self._poll()
            own, *rows = [each.price_samples(stratum, block) for each in (self._today, *self._others)]
            count = min(count, *map(len, rows))
            values = np.array([row[:count] for row in rows])
            moments.add(values, count)
            moments.add(values - own[:count], count, first_row=len(values))
        self._sums[stratum.name] = len(blocks), moments
        return moments

    def figures(self) -> tuple[Array, Array, Array]:
        """Each state's change in value, and the standard errors of the value and of the change."""
        means, variances = np.zeros((2, 2, len(self._others)))
        for stratum in self._today.strata():
            moments = self._moments(stratum)
            means += stratum.weight * moments.mean.reshape(2, -1)
            variances += (stratum.weight * moments.std_error.reshape(2, -1)) ** 2
        known = [other.known_part - self._today.known_part for other in self._others]
        return means[1] + known, np.sqrt(variances[0]), np.sqrt(variances[1])
