"""The variance of Heston, Bates or SVCJ from date to date, stopping at each jump if the variance jumps too."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from saltus.methods.simulation.samplers.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.base import SamplerSpec, Traced
from saltus.methods.simulation.samplers.square_root import Span, SquareRootProcess, VarianceStep
from saltus.models.base import STRETCH, TIME
from saltus.numerics.arrays import Array
from saltus.numerics.streams import Stream

_KEPT_SPANS = 16  # a schedule seldom has more lengths of step, and each span holds several arrays
_SHORTEST_PIECE = 1e-14  # in years; the variance is measured in units of a piece's length, which must not be 0


class VariancePaths(NamedTuple):
    """A block of paths of the variance. The axes of the slopes are the date or step, the parameter, and the path."""

    variances: Array
    """A row for the start, and one for the end of each step."""
    variance_slopes: Array
    integrals: Array
    """∫V dt over each step."""
    integral_slopes: Array
    standard_jumps: Array
    """The sum of the variance's jumps in each step, over `variance_jump_mean`. It is unset if the variance has none."""
    scores: Array
    """For each parameter and path, the score of the Poisson counts that were not differentiated."""

    @property
    def last(self) -> Traced:
        """The variance at the end of the last step."""
        return Traced(self.variances[-1], self.variance_slopes[-1])


class _Piece(NamedTuple):
    """The part of a step that ends just after the next jump, or at the step's end if no jump is left."""

    step: VarianceStep
    standard_jump: Array
    """The variance's jump, over its mean; or 0."""
    time_left: Array


class _Streams(NamedTuple):
    """The jumps have a stream of their own, so that the diffusion's draws are the same with and without them."""

    diffusion: Stream
    jumps: Stream


def _own_slopes(name: str, wrt: tuple[str, ...]) -> Array:
    """Returns a parameter's derivatives in each of `wrt`, as a column: 1 in itself, and 0 in the others."""
    return np.array([float(name == other) for other in wrt])[:, None]


class VarianceSampler:
    """Draws the variance at each date, and its integral over each step, with their tangents."""

    def __init__(
        self, parameters: AffineParameters, spec: SamplerSpec, terms: int, damping: float | None, has_jumps: bool
    ) -> None:
        """`terms` is the length of the gamma expansion. With a `damping`, the integral is drawn by inversion."""
        self._parameters = parameters
        self._spec = spec
        self._terms = terms
        self._has_jumps = has_jumps
        self._process = SquareRootProcess(
            kappa=Traced(np.array(parameters.kappa), _own_slopes("kappa", spec.wrt)),
            theta=Traced(np.array(parameters.theta), _own_slopes("theta", spec.wrt)),
            sigma=Traced(np.array(parameters.sigma_v), _own_slopes("sigma_v", spec.wrt)),
            damping=damping,
        )
        self._v0_slopes = _own_slopes("v0", spec.wrt)
        self._jump_mean_slopes = _own_slopes("variance_jump_mean", spec.wrt)
        # A step's pieces all grow alike. The passing of time shortens only the first step.
        self._later_log_length_slopes = _own_slopes(STRETCH, spec.wrt)
        self._first_log_length_slopes = self._later_log_length_slopes - _own_slopes(TIME, spec.wrt) / spec.steps[0]

        @lru_cache(_KEPT_SPANS)
        def span_of(length: float) -> Span:  # a closure on self would keep a finished sampler alive
            return Span(np.full(spec.lanes, length), parameters.kappa, terms)

        self._span_of = span_of

    def draw(self, stream: Stream, jump_counts: Array) -> VariancePaths:
        """Draws a block of paths, given the number of jumps in each step. Step j takes the stream's branch j."""
        paths = self._empty_paths()
        paths.variances[0] = self._parameters.v0
        paths.variance_slopes[0] = self._v0_slopes
        for j, length in enumerate(self._spec.steps):
            start = Traced(paths.variances[j], paths.variance_slopes[j])
            log_length_slopes = self._first_log_length_slopes if j == 0 else self._later_log_length_slopes
            if self._has_jumps:
                step, paths.standard_jumps[j] = self._step_through_jumps(
                    stream.branch(j), start, length, log_length_slopes, jump_counts[j]
                )
            else:
                step = self._process.step(stream.branch(j), start, self._span_of(length), log_length_slopes)
            paths.variances[j + 1], paths.variance_slopes[j + 1] = step.end
            paths.integrals[j], paths.integral_slopes[j] = step.integral
            np.add(paths.scores, step.score, out=paths.scores)
        return paths

    def _empty_paths(self) -> VariancePaths:
        steps = len(self._spec.steps)
        parameters = len(self._spec.wrt)
        lanes = self._spec.lanes
        return VariancePaths(
            variances=np.empty((steps + 1, lanes)),
            variance_slopes=np.empty((steps + 1, parameters, lanes)),
            integrals=np.empty((steps, lanes)),
            integral_slopes=np.empty((steps, parameters, lanes)),
            standard_jumps=np.empty((steps, lanes)),
            scores=np.zeros((parameters, lanes)),
        )

    def _step_through_jumps(
        self, stream: Stream, start: Traced, length: float, log_length_slopes: Array, jump_counts: Array
    ) -> tuple[VarianceStep, Array]:
        """Returns one step, made of pieces between the jumps; and the sum of the variance's jumps, over their mean.

        Every path takes a first piece. Each later round takes only the paths that have just jumped.
        """
        streams = _Streams(diffusion=stream, jumps=stream.branch(0))
        lengths = np.full(self._spec.lanes, length)
        whole, standard_jumps, time_left = self._next_piece(streams, start, lengths, log_length_slopes, jump_counts)
        unfinished = np.flatnonzero(jump_counts)
        jumps_passed = 1
        while len(unfinished):
            after_jump = Traced(whole.end.value[unfinished], whole.end.slopes.take(unfinished, 1))
            jumps_ahead = jump_counts[unfinished] - jumps_passed
            piece = self._next_piece(streams, after_jump, time_left[unfinished], log_length_slopes, jumps_ahead)
            _extend(whole, piece.step, unfinished)
            standard_jumps[unfinished] += piece.standard_jump
            time_left[unfinished] = piece.time_left
            unfinished = unfinished[jumps_ahead > 0]
            jumps_passed += 1
        return whole, standard_jumps

    def _next_piece(
        self, streams: _Streams, start: Traced, time_left: Array, log_length_slopes: Array, jumps_ahead: Array
    ) -> _Piece:
        """Draws a piece on each path, given the time and the number of jumps that are left in its step."""
        will_jump = jumps_ahead > 0
        log_time_uniform, log_size_uniform = np.log(streams.jumps.uniforms(2, len(jumps_ahead)))
        # The first of n uniform times leaves a share U^(1/n) of the time.
        time_left_after = time_left * np.exp(log_time_uniform / np.maximum(jumps_ahead, 1)) * will_jump
        span = Span(np.maximum(time_left - time_left_after, _SHORTEST_PIECE), self._parameters.kappa, self._terms)
        diffused = self._process.step(streams.diffusion, start, span, log_length_slopes)
        standard_jump = -log_size_uniform * will_jump
        end = Traced(
            diffused.end.value + self._parameters.variance_jump_mean * standard_jump,
            diffused.end.slopes + self._jump_mean_slopes * standard_jump,
        )
        return _Piece(VarianceStep(end, diffused.integral, diffused.score), standard_jump, time_left_after)


def _extend(whole: VarianceStep, piece: VarianceStep, paths: Array) -> None:
    """Appends a piece to a step, in place. The piece has a column for each of these paths."""
    whole.end.value[paths] = piece.end.value
    whole.integral.value[paths] += piece.integral.value
    for k in range(len(whole.score)):  # row by row is several times faster than indexing columns
        whole.end.slopes[k][paths] = piece.end.slopes[k]
        whole.integral.slopes[k][paths] += piece.integral.slopes[k]
        whole.score[k][paths] += piece.score[k]
