"""Blocks of variates, drawn in the way that suits the stream.

A pseudo-random stream may reject draws, which is fastest. Sobol points need each variate to be a function of a fixed
number of uniforms, and a bridge needs the sum over the steps to be drawn first.
"""

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.random.bridges import gamma_bridge, inverse_gaussian_bridge, larger_root, log_gammas
from saltus.numerics.random.streams import FromLastStep, Stream

# A Poisson CDF is tabulated for so many deviations on each side of its mean, and so many counts more: the tail of a
# small mean is far heavier than a normal one.
_POISSON_DEVIATIONS = 12
_POISSON_MARGIN = 20


def _is_pseudo_random(stream: Stream) -> bool:
    return type(stream) in (Stream, FromLastStep)


def poisson_counts(stream: Stream, means: Array, lanes: int) -> Array:
    """Returns a block of Poisson counts, for a column of means."""
    if _is_pseudo_random(stream):
        return stream.poissons(np.repeat(means, lanes, axis=1))
    uniforms = stream.uniforms(len(means), lanes)
    reach = _POISSON_DEVIATIONS * np.sqrt(means.max()) + _POISSON_MARGIN
    lowest = np.maximum(np.floor(means - reach), 0)
    cdfs = special.pdtr(lowest + np.arange(2 * reach), means)
    above_lowest = [np.searchsorted(cdf, row) for cdf, row in zip(cdfs, uniforms, strict=True)]
    counts: Array = lowest + np.array(above_lowest)
    return counts


def standard_gammas(stream: Stream, shapes: Array, bridged: bool) -> Array:
    """Returns a block of gamma variates of scale 1, for a block of shapes that is the same on every lane."""
    step_shapes = shapes[:, 0]
    lanes = shapes.shape[1]
    if bridged:
        return gamma_bridge(stream, step_shapes, lanes)
    if _is_pseudo_random(stream):
        return stream.gammas(shapes)
    return np.exp(log_gammas(stream, step_shapes, np.zeros(len(step_shapes)), lanes))


def inverse_gaussian_roots(stream: Stream, root_shapes: Array, bridged: bool) -> Array:
    """Returns the square roots of a block of inverse Gaussian variates of mean 1.

    `root_shapes` is a block of the square roots of their shapes, and is the same on every lane.
    """
    if bridged:
        return np.sqrt(inverse_gaussian_bridge(stream, root_shapes[:, 0] ** 2, root_shapes.shape[1]))
    if _is_pseudo_random(stream):
        return stream.inverse_gaussian_roots(root_shapes)
    # A normal fixes the variate up to taking its inverse, and a uniform chooses between the two.
    large = larger_root(stream.normals(*root_shapes.shape), root_shapes**2)
    takes_inverse = stream.uniforms(*large.shape) * (1 + large) <= large
    return np.sqrt(np.where(takes_inverse, 1 / large, large))
