"""The error to allow for when so few paths have paid that their variance says little."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.moments import FEW_HITS

UNSEEN_HITS = 2
"""How many paying paths a sample of values may lack by chance, in one standard error."""


def unseen_error(hits: Array, unseen: Array, paths: int) -> Array:
    """Returns what to add in quadrature to each standard error. `unseen` is the sum that its sample may lack."""
    return np.where(hits < FEW_HITS, unseen / max(paths, 1), 0.0)
