"""Blocks of paths that are kept, so that other products, or other states of the world, need not draw them again."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

from saltus.methods.simulation.sampling.paths import PathBlock


class PathCache:
    """Keeps the latest block, and others up to a number of steps in all. Each takes about 50 bytes."""

    def __init__(self, most_steps: int, keeps_first: bool = False) -> None:
        """Runs that take turns want the latest blocks. A replay starts again, and so wants it to keep the first."""
        self._most_steps = most_steps
        self._keeps_first = keeps_first
        self._blocks: OrderedDict[Hashable, tuple[PathBlock, int]] = OrderedDict()
        self._kept_steps = 0

    def paths(self, key: Hashable, draw: Callable[[], PathBlock], steps: int) -> PathBlock:
        """Returns the block of this key, which holds so many steps. It calls `draw` only if that is not kept."""
        if key not in self._blocks:
            self._kept_steps += steps
            while self._blocks and self._kept_steps > self._most_steps:
                _, (_, dropped_steps) = self._blocks.popitem(last=self._keeps_first)
                self._kept_steps -= dropped_steps
            self._blocks[key] = draw(), steps
        return self._blocks[key][0]
