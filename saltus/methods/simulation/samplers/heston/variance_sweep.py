"""Derivatives along the variance's path: backwards, for one value in every parameter."""

from typing import NamedTuple

import numpy as np

from saltus.methods.simulation.samplers.heston.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.heston.square_root import StepPartials
from saltus.methods.simulation.samplers.heston.variance_paths import SubStep, VariancePaths
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel

# The rows of a sweep's state. The first is in the variance that it has come back to, and the others are sums so far.
_ROWS = 5
_BY_VARIANCE, _BY_LOG_X, _BY_SHAPE, _BY_LOG_UNIT, _BY_JUMP_MEAN = range(_ROWS)


class SweepSlopes(NamedTuple):
    """The derivatives of a value on each path."""

    by_parameter: dict[str, Array]
    by_log_length: Array
    """A block: in the log of each step's length."""


@kernel
def _go_back(
    start: Array,
    end: Array,
    integral: Array,
    partials: StepPartials,
    by_integral: Array,
    of_score: float,
    state: Array,
    by_log_length: Array,
) -> None:
    """Takes the state back across one diffusion, and adds to `by_log_length`. Its score counts `of_score` times."""
    of_end, of_integral, score = partials
    for i in range(start.size):
        by_end, by_area = state[_BY_VARIANCE, i], by_integral[i]
        by_start = by_end * of_end[0, i] + by_area * of_integral[0, i] + of_score * score[0, i]
        by_log_x = by_end * of_end[1, i] + by_area * of_integral[1, i] + of_score * score[1, i]
        by_log_unit = by_end * end[i] + by_area * integral[i] - by_start * start[i]
        state[_BY_VARIANCE, i] = by_start
        state[_BY_LOG_X, i] += by_log_x
        state[_BY_SHAPE, i] += by_end * of_end[2, i] + by_area * of_integral[2, i]
        state[_BY_LOG_UNIT, i] += by_log_unit
        # Both x and the unit grow with the length, and the integral's unit has one more factor of it.
        by_log_length[i] += by_log_x + by_log_unit + by_area * integral[i]


def _undo(piece: SubStep, by_integral: Array, of_score: float, state: Array, by_log_length: Array) -> None:
    """Takes the state back across a piece. The arrays have a column for each of the piece's own paths."""
    if piece.standard_jump is not None:
        state[_BY_JUMP_MEAN] += state[_BY_VARIANCE] * piece.standard_jump
    end, integral, partials = piece.diffusion
    assert partials
    _go_back(piece.start, end, integral, partials, by_integral, of_score, state, by_log_length)


def sweep_back(
    parameters: AffineParameters, paths: VariancePaths, by_variance: Array, by_integral: Array, of_score: float = 0.0
) -> SweepSlopes:
    """Returns the slopes of a value, given those in the variance at each step's end and in each step's integral.

    To them it adds `of_score` times the scores of the Poisson counts that were not differentiated.
    """
    state = np.zeros((_ROWS, by_integral.shape[1]))
    by_log_length = np.zeros(by_integral.shape)
    for j in reversed(range(len(paths.pieces))):
        state[_BY_VARIANCE] += by_variance[j]
        for piece in reversed(paths.pieces[j]):  # they all grow alike with the step
            if piece.paths is None:
                _undo(piece, by_integral[j], of_score, state, by_log_length[j])
                continue
            own_state, own_length = state.take(piece.paths, 1), by_log_length[j, piece.paths]
            _undo(piece, by_integral[j, piece.paths], of_score, own_state, own_length)
            state[:, piece.paths], by_log_length[j, piece.paths] = own_state, own_length

    by_log_shape = parameters.shape * state[_BY_SHAPE]
    by_parameter = {
        "v0": state[_BY_VARIANCE],
        "kappa": (state[_BY_LOG_X] + by_log_shape) / parameters.kappa,
        "theta": by_log_shape / parameters.theta,
        "sigma_v": (state[_BY_LOG_UNIT] - by_log_shape) * (2 / parameters.sigma_v),
        "variance_jump_mean": state[_BY_JUMP_MEAN],
    }
    return SweepSlopes(by_parameter, by_log_length)
