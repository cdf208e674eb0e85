"""Time steps of Heston's model, and their sweep back, by Andersen's (2008) quadratic-exponential scheme.

The variance's normal is ρ times the price's own, plus an independent one. It is turned into a variate ζ of mean 0 and
variance 1, such that the next variance, mean + deviation·ζ, has its true first two moments and is never negative. The
price then takes ρ·ζ for the part of its noise that it shares with the variance, so nothing divides by `sigma_v`.

A step is five square roots, so it is worked in single precision. That rounds a move by a part in ten million, at random.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.joint.members import KAPPA, RHO, SIGMA_V, SWITCH, THETA, V0
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, larger, log, normal_cdf, smaller
from saltus.numerics.random.normals import single

_TILE = 64  # lanes. Their working is in one array at fixed places, so that the compiler sees that nothing overlaps
_ZERO, _HALF, _ONE, _TWO, _SWITCH = map(single, (0, 0.5, 1, 2, SWITCH))
_LEAST = single(1e-24)  # of a variance
_SHORT = 1e-4  # reversions: a shorter step takes a series where a difference would cancel

# The rows of a tile's working. The forward pass needs those up to _ROOT.
_ROWS = 26
_V, _W, _B, _MOVE, _Z, _MEAN, _UNIT, _SPREAD, _R, _LINEAR, _SQUARE, _ZETA, _EXPECTED, _ROOT = range(
    0, 14 * _TILE, _TILE
)
_BY_V, _BY_W, _BY_LENGTH, _BY_QUANTO, _BY_KAPPA, _BY_THETA, _BY_SIGMA, _BY_RHO = range(14 * _TILE, 22 * _TILE, _TILE)
_BY_INTEGRAL, _BY_EXPECTED, _BY_MEAN, _BY_DEVIATION = range(22 * _TILE, _ROWS * _TILE, _TILE)


class _Model(NamedTuple):
    kappa: single
    theta: single
    sigma: single
    rho: single
    other: single
    """√(1 − ρ²)."""
    sticks: bool


class _Step(NamedTuple):
    """What all the lanes share on one step."""

    length: single
    pull: single
    """The share of its distance from theta that the variance's mean makes up."""
    span: single
    """The integral of the share that is left, over the step."""
    excess: single
    """The length less the span."""
    weight: single
    """By which the variance's integral moves with its end."""
    span_by_kappa: single
    quanto: single


@inline
def _model(parameters: Array) -> _Model:
    kappa, theta, sigma, rho = parameters[KAPPA], parameters[THETA], parameters[SIGMA_V], parameters[RHO]
    other, sticks = math.sqrt(max(1 - rho * rho, 0.0)), sigma * sigma > SWITCH * 2 * kappa * theta
    return _Model(single(kappa), single(theta), single(sigma), single(rho), single(other), sticks)


@inline
def _step(kappa: float, length: float, quanto: float) -> _Step:
    pull = -math.expm1(-kappa * length)
    span = pull / kappa
    excess = kappa * length**2 * (0.5 - kappa * length / 6) if kappa * length < _SHORT else length - span
    weight, by_kappa = span / (2 - pull), excess / kappa - length * span
    return _Step(
        single(length), single(pull), single(span), single(excess), single(weight), single(by_kappa), single(quanto)
    )


@inline
def _variates(work: Array, model: _Model, step: _Step) -> None:
    """Fills the rows up to _ROOT, from the variance and the normals. Each root has a loop of its own, as a long chain of
    them would leave the processor waiting.

    _UNIT is the next variance's deviation over `sigma_v`, and _SPREAD that deviation over its mean. _EXPECTED is the root
    of the mean of the variance's integral, and _ROOT that of the integral itself.
    """
    _, theta, sigma, rho, other, sticks = model
    pulled = theta * step.pull
    for i in range(_TILE):
        work[_Z + i] = rho * work[_W + i] + other * work[_B + i]
        work[_MEAN + i] = larger(work[_V + i] - work[_V + i] * step.pull + pulled, _LEAST)
        work[_UNIT + i] = math.sqrt(larger(step.span * (work[_MEAN + i] - _HALF * pulled), _LEAST))
    for i in range(_TILE):
        work[_SPREAD + i] = sigma * work[_UNIT + i] / work[_MEAN + i]
        work[_EXPECTED + i] = math.sqrt(larger(work[_V + i] * step.span + theta * step.excess, _LEAST))
    for i in range(_TILE):
        work[_R + i] = math.sqrt(_ONE - _HALF * smaller(work[_SPREAD + i] * work[_SPREAD + i], _SWITCH))
    for i in range(_TILE):
        work[_SQUARE + i] = _HALF / (_ONE + work[_R + i])
    for i in range(_TILE):
        z, work[_LINEAR + i] = work[_Z + i], _TWO * math.sqrt(work[_SQUARE + i] * work[_R + i])
        work[_ZETA + i] = work[_LINEAR + i] * z + work[_SQUARE + i] * work[_SPREAD + i] * (z * z - _ONE)
    if sticks:
        for i in range(_TILE):
            work[_ROOT + i] = normal_cdf(-float(work[_Z + i]))
        for i in range(_TILE):
            spread = work[_SPREAD + i]
            scale = _HALF * (spread * spread + _ONE)
            over_mean = scale * larger(-log(float(larger(scale * work[_ROOT + i], _LEAST))), 0.0)
            work[_ZETA + i] = choose(spread * spread > SWITCH, (over_mean - 1) / spread, work[_ZETA + i])
    for i in range(_TILE):
        surprise = sigma * work[_UNIT + i] * work[_ZETA + i]
        work[_ROOT + i] = math.sqrt(larger(work[_EXPECTED + i] * work[_EXPECTED + i] + step.weight * surprise, _LEAST))


@inline
def _load(work: Array, at: int, block: Array, step: int, row: int, start: int) -> None:
    for i in range(np.uint64(_TILE)):
        work[np.uint64(at) + i] = block[step, row, np.uint64(start) + i]


@inline
def _store(work: Array, at: int, block: Array, step: int, row: int, start: int) -> None:
    for i in range(np.uint64(_TILE)):
        block[step, row, np.uint64(start) + i] = work[np.uint64(at) + i]


@kernel
def heston_moves(
    parameters: Array, lengths: Array, quantos: Array, stepped: Array, brownian: Array, normals: Array, moves: Array
) -> tuple[Array, Array]:
    """Writes the moves of the members that are `stepped`.

    Returns their variances as each step starts and as the last ends, and the roots of their integrals over each step.
    """
    steps, count, lanes = moves.shape
    variances, roots = np.empty((steps + 1, len(stepped), lanes)), np.empty((steps, len(stepped), lanes))
    work = np.empty(_ROWS * _TILE, single)
    for rank, member in enumerate(stepped):
        model = _model(parameters[member])
        variances[0, rank] = parameters[member, V0]
        for j in range(steps):
            step = _step(parameters[member, KAPPA], lengths[j, member], quantos[j, member])
            for start in range(0, lanes, _TILE):
                _load(work, _V, variances, j, rank, start)
                _load(work, _W, brownian, j, member, start)
                _load(work, _B, normals, j, count + rank, start)
                _variates(work, model, step)
                for i in range(_TILE):
                    root, apart = work[_ROOT + i], model.other * work[_W + i] - model.rho * work[_B + i]
                    shared = model.rho * work[_EXPECTED + i] * work[_ZETA + i]
                    work[_MOVE + i] = shared + root * (model.other * apart - step.quanto - _HALF * root)
                    work[_V + i] = larger(work[_MEAN + i] + model.sigma * work[_UNIT + i] * work[_ZETA + i], _ZERO)
                _store(work, _V, variances, j + 1, rank, start)
                _store(work, _ROOT, roots, j, rank, start)
                _store(work, _MOVE, moves, j, member, start)
    return variances, roots


@inline
def _back(work: Array, model: _Model, step: _Step) -> None:
    """Takes a tile's slopes in the move, which _MOVE holds, and in the next variance back over one quadratic step."""
    kappa, theta, sigma, rho, other, _ = model
    length, pull, span, excess, weight, span_by_kappa, quanto = step
    other_by_rho, decay, share = -rho / other, _ONE - pull, _ONE / (_TWO - pull)
    for i in range(_TILE):
        by_move, apart = work[_MOVE + i], other * work[_W + i] - rho * work[_B + i]
        work[_BY_INTEGRAL + i] = _HALF * by_move * ((other * apart - quanto) / work[_ROOT + i] - _ONE)
        work[_BY_EXPECTED + i] = work[_BY_INTEGRAL + i] + _HALF * by_move * rho * work[_ZETA + i] / work[_EXPECTED + i]
    for i in range(_TILE):
        work[_R + i], work[_MEAN + i] = _ONE / work[_R + i], _ONE / work[_MEAN + i]
    for i in range(_TILE):
        w, own, z, by_move, root = work[_W + i], work[_B + i], work[_Z + i], work[_MOVE + i], work[_ROOT + i]
        a, b, spread, zeta = work[_LINEAR + i], work[_SQUARE + i], work[_SPREAD + i], work[_ZETA + i]
        by_surprise = work[_BY_V + i] + weight * work[_BY_INTEGRAL + i]
        by_zeta = by_surprise * sigma * work[_UNIT + i] + by_move * rho * work[_EXPECTED + i]
        by_z, by_apart = by_zeta * (a + _TWO * b * spread * z), by_move * other * root
        zeta_by_r = b * (a * z * work[_R + i] - _TWO * b * spread * (z * z - _ONE))
        by_spread = by_zeta * (b * (z * z - _ONE) - _HALF * zeta_by_r * spread * work[_R + i]) * work[_MEAN + i]
        work[_BY_DEVIATION + i], work[_BY_MEAN + i] = (
            by_surprise * zeta + by_spread,
            work[_BY_V + i] - by_spread * spread,
        )
        work[_BY_W + i], work[_BY_QUANTO + i] = by_z * rho + by_apart * other, -by_move * root
        by_other = by_move * root * (other * w - rho * own) + by_z * own + by_apart * w
        work[_BY_RHO + i] += by_move * work[_EXPECTED + i] * zeta + by_z * w - by_apart * own + by_other * other_by_rho
    for i in range(_TILE):
        v, unit, by_mean, by_expected = work[_V + i], work[_UNIT + i], work[_BY_MEAN + i], work[_BY_EXPECTED + i]
        by_square, by_weight = (
            _HALF * sigma * work[_BY_DEVIATION + i] / unit,
            work[_BY_INTEGRAL + i] * sigma * unit * work[_ZETA + i],
        )
        by_span = by_square * (v * decay + _HALF * theta * pull) + by_expected * (v - theta) + by_weight * share
        by_decay = by_square * span * (v - _HALF * theta) + by_mean * (v - theta) - by_weight * weight * share
        work[_BY_V + i] = (by_square * span + by_mean) * decay + by_expected * span
        work[_BY_LENGTH + i] = by_expected * theta + (by_span - by_decay * kappa) * decay
        work[_BY_KAPPA + i] += by_span * span_by_kappa - by_decay * length * decay
        work[_BY_THETA + i] += (_HALF * by_square * span + by_mean) * pull + by_expected * excess
        work[_BY_SIGMA + i] += work[_BY_DEVIATION + i] * unit


@kernel
def heston_slopes(
    parameters: Array,
    lengths: Array,
    quantos: Array,
    stepped: Array,
    brownian: Array,
    normals: Array,
    variances: Array,
    by_moves: Array,
    by_parameters: Array,
    by_lengths: Array,
    by_quantos: Array,
    by_brownian: Array,
) -> None:
    """Writes the slopes in what `heston_moves` read. Those of a variance that sticks at 0 are not right, and not used."""
    steps, count, lanes = by_moves.shape
    work = np.empty(_ROWS * _TILE, single)
    for rank, member in enumerate(stepped):
        model = _model(parameters[member])
        all_steps = [_step(parameters[member, KAPPA], lengths[j, member], quantos[j, member]) for j in range(steps)]
        for start in range(0, lanes, _TILE):
            work[:] = 0.0
            for j in range(steps - 1, -1, -1):
                _load(work, _V, variances, j, rank, start)
                _load(work, _W, brownian, j, member, start)
                _load(work, _B, normals, j, count + rank, start)
                _load(work, _MOVE, by_moves, j, member, start)
                _variates(work, model, all_steps[j])
                _back(work, model, all_steps[j])
                _store(work, _BY_W, by_brownian, j, member, start)
                _store(work, _BY_LENGTH, by_lengths, j, member, start)
                if quantos[j, member]:
                    _store(work, _BY_QUANTO, by_quantos, j, member, start)
            for at, place in (
                (_BY_V, V0),
                (_BY_KAPPA, KAPPA),
                (_BY_THETA, THETA),
                (_BY_SIGMA, SIGMA_V),
                (_BY_RHO, RHO),
            ):
                _store(work, at, by_parameters, member, place, start)
