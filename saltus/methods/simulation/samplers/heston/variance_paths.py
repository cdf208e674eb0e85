"""The variance of Heston, Bates or SVCJ from date to date, stopping at each jump if the variance jumps too."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from saltus.methods.simulation.samplers.base import SamplerSpec
from saltus.methods.simulation.samplers.heston.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.heston.square_root import SquareRootProcess, StepCoefficients, VarianceStep
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_KEPT_SPANS = 16  # a schedule seldom has more lengths of step, and each span holds several arrays
_SHORTEST_PIECE = 1e-14  # in years; the variance is measured in units of a piece's length, which must not be 0


class SubStep(NamedTuple):
    """The part of a step that ends just after the variance's next jump, or at the step's end if no jump is left."""

    paths: Array | None
    """The paths that have this piece, or None if all do. The other fields have an entry for each."""
    start: Array
    diffusion: VarianceStep
    standard_jump: Array | None
    """The variance's jump, over its mean; or 0. None if the variance never jumps."""


class VariancePaths(NamedTuple):
    """A block of paths of the variance."""

    variances: Array
    """A row for the start, and one for the end of each step."""
    integrals: Array
    """∫V dt over each step."""
    standard_jumps: Array
    """The sum of the variance's jumps in each step, over `variance_jump_mean`."""
    pieces: list[list[SubStep]]
    """Those of each step, if they were differentiated."""


class _Streams(NamedTuple):
    """The jumps have a stream of their own, so that the diffusion's draws are the same with and without them."""

    diffusion: Stream
    jumps: Stream


class VarianceSampler:
    """Draws the variance at each date, and its integral over each step."""

    def __init__(
        self, parameters: AffineParameters, spec: SamplerSpec, terms: int, damping: float | None, has_jumps: bool
    ) -> None:
        """`terms` is the length of the gamma expansion. With a `damping`, the integral is drawn by inversion."""
        self._parameters = parameters
        self._spec = spec
        self._terms = terms
        self._has_jumps = has_jumps
        self._process = SquareRootProcess(parameters, spec, damping)
        self._no_jumps = np.zeros((len(spec.steps), spec.lanes))

        @lru_cache(_KEPT_SPANS)
        def span_of(length: float) -> StepCoefficients:  # a closure on self would keep a finished sampler alive
            return StepCoefficients(np.full(spec.lanes, length), parameters, terms)

        self._span_of = span_of

    def draw(self, stream: Stream, jump_counts: Array) -> VariancePaths:
        """Draws a block of paths, given the number of jumps in each step. Each step takes a branch of the stream."""
        steps, lanes = self._no_jumps.shape
        standard_jumps = np.zeros((steps, lanes)) if self._has_jumps else self._no_jumps
        paths = VariancePaths(np.empty((steps + 1, lanes)), np.empty((steps, lanes)), standard_jumps, pieces=[])
        paths.variances[0] = self._parameters.v0
        for j, length in enumerate(self._spec.steps.tolist()):
            own = stream.branch_of_step(j, steps)
            if self._has_jumps:
                pieces = self._step_through_jumps(own, paths, j, jump_counts[j])
            else:
                step = self._process.step(
                    own, paths.variances[j], self._span_of(length), paths.variances[j + 1], paths.integrals[j]
                )
                pieces = [SubStep(None, paths.variances[j], step, None)]
            if pieces[0].diffusion.partials:
                paths.pieces.append(pieces)
        return paths

    def _step_through_jumps(self, stream: Stream, paths: VariancePaths, j: int, jump_counts: Array) -> list[SubStep]:
        """Fills in step j of the paths, and returns the pieces that it is made of.

        Every path takes a first piece. Each later round takes only the paths that have just jumped.
        """
        streams = _Streams(diffusion=stream, jumps=stream.branch(0))
        paths.variances[j + 1], paths.integrals[j] = paths.variances[j], 0.0
        variances, integrals, standard_jumps = paths.variances[j + 1], paths.integrals[j], paths.standard_jumps[j]
        time_left, jumps_ahead = np.full(self._spec.lanes, self._spec.steps[j]), jump_counts
        unfinished = np.arange(self._spec.lanes)
        pieces: list[SubStep] = []
        while len(unfinished):
            start = variances[unfinished]
            diffusion, standard_jump, time_left = self._next_piece(streams, start, time_left, jumps_ahead)
            own_paths = unfinished if pieces else slice(None)  # a slice is several times faster
            variances[own_paths] = diffusion.end + self._parameters.variance_jump_mean * standard_jump
            integrals[own_paths] += diffusion.integral
            standard_jumps[own_paths] += standard_jump
            pieces.append(SubStep(unfinished if pieces else None, start, diffusion, standard_jump))
            jumped = np.flatnonzero(jumps_ahead)
            unfinished, time_left, jumps_ahead = unfinished[jumped], time_left[jumped], jumps_ahead[jumped] - 1
        return pieces

    def _next_piece(
        self, streams: _Streams, start: Array, time_left: Array, jumps_ahead: Array
    ) -> tuple[VarianceStep, Array, Array]:
        """Draws a piece on each path, given the time and the number of jumps that are left in its step.

        Returns its diffusion, its jump over the mean jump, and the time that is then left.
        """
        will_jump = jumps_ahead > 0
        log_time_uniform, log_size_uniform = np.log(streams.jumps.uniforms(2, len(jumps_ahead)))
        # The first of n uniform times leaves a share U^(1/n) of the time.
        time_left_after = time_left * np.exp(log_time_uniform / np.maximum(jumps_ahead, 1)) * will_jump
        span = StepCoefficients(np.maximum(time_left - time_left_after, _SHORTEST_PIECE), self._parameters, self._terms)
        diffusion = self._process.step(streams.diffusion, start, span, *np.empty((2, len(start))))
        return diffusion, -log_size_uniform * will_jump, time_left_after
