"""The standard normals behind a block of joint paths: Sobol points on a Brownian bridge, and pseudo-random ones after."""

import numpy as np

from saltus.methods.joint.steps import Steps
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.random.bridges import bridge_splits
from saltus.numerics.random.sobol import sobol_normals
from saltus.numerics.random.streams import Stream

_EVEN_DIMENSIONS = 160  # later ones gain too little to pay for Sobol points


@kernel
def _bridged(even: Array, rest: Array, splits: Array, rotations: Array) -> Array:
    """Returns each step's draws. The rows of `even` and then of `rest` make the path's total, and then each split."""
    steps = np.empty((len(splits) + 1, even.shape[1]))
    for i in range(even.shape[1]):
        steps[0, i] = even[0, i]
    for k in range(len(splits)):
        left, right, cosine, sine = steps[splits[k, 0]], steps[splits[k, 1]], rotations[k, 0], rotations[k, 1]
        fresh = even[k + 1] if k + 1 < len(even) else rest[k + 1 - len(even)]
        for i in range(len(fresh)):
            whole = left[i]
            left[i], right[i] = cosine * whole + sine * fresh[i], sine * whole - cosine * fresh[i]
    return steps


class Draws:
    """Some factors' normals on every step. Halving the steps keeps the draws of the longer ones, so the paths are coupled."""

    def __init__(self, steps: Steps, is_halved: bool, factors: range, stride: int) -> None:
        """`factors` are their places among all the `stride` factors of a path."""
        parts, first_count = 2**steps.halvings, len(steps.ends) >> steps.halvings
        times = np.append(0.0, steps.ends if is_halved else steps.ends[parts - 1 :: parts])
        splits = [bridge_splits(first_count) * (parts if is_halved else 1)]
        for length in (parts >> halving for halving in range(steps.halvings * is_halved)):
            splits.append(np.arange(0, len(steps.ends), length)[:, None] + [0, length // 2, length])
        self._splits = np.concatenate(splits)
        start, middle, end = times[self._splits.T]
        self._rotations = np.sqrt(np.column_stack([middle - start, end - middle]) / (end - start)[:, None])
        self._factors, self._even = factors, min(max(_EVEN_DIMENSIONS // stride, 1), len(times) - 1)
        self._dimensions = (stride * np.arange(self._even)[:, None] + factors).ravel()

    def of_block(self, stream: Stream, block: int, lanes: int, is_even: bool) -> Array:
        """Returns them by step, factor and lane."""
        width, others = len(self._factors) * lanes, len(self._splits) + 1 - self._even * is_even
        even = rest = (
            stream.branch(block, self._factors.start).normals(others, width) if others else np.empty((0, width))
        )
        if is_even:
            even = sobol_normals(stream.key, self._dimensions, block, lanes).reshape(self._even, width)
        return _bridged(even, rest, self._splits, self._rotations).reshape(-1, len(self._factors), lanes)
