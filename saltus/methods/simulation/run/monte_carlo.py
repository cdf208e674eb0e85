"""Simulation to a tolerance or a path count, in rounds whose sizes follow from the sums alone."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Outcome
from saltus.contracts.base import MAX_PATHS
from saltus.contracts.results import PriceResult, Progress
from saltus.errors import NumericalError
from saltus.laws.cache import TableStore
from saltus.methods.core.problem import PRICE, PathRule
from saltus.methods.core.reporting import Effort, Figures, PriceReport
from saltus.methods.core.scales import output_sizes
from saltus.methods.core.simulated import (
    MOST_FOR_GREEKS,
    MOST_GROWTH,
    NANOSECONDS_FOR_FAINT_GREEKS,
    PATHS_MARGIN,
    SampleMean,
    Simulation,
    SimulationState,
)
from saltus.methods.simulation.planning.estimators import Estimator, is_faint
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.run.error_bars import ErrorBars
from saltus.methods.simulation.run.reset_formula import ResetSamples
from saltus.methods.simulation.run.samples import Samples, with_bands
from saltus.methods.simulation.sampling.path_cache import PathCache
from saltus.methods.simulation.sampling.policies import MOST_REFINEMENTS
from saltus.numerics.arrays import Array
from saltus.numerics.moments import Moments
from saltus.numerics.random.sobol import SCRAMBLES

# The first round is a power of two between these, and costs at most a few chunks.
_LEAST_FIRST_ROUND, _MOST_FIRST_ROUND = 2**11, 2**14
_FIRST_ROUND_CHUNKS = 4

_PROBE_EVERY = 64  # blocks, so that measuring the sampler's bias costs a few percent
_MOST_REFINEMENTS = 6
_STEPS_KEPT_FOR_REPLAY = 2**21
_MOST_BIAS_SHARE = 0.8  # of the tolerance: the rest is left to the standard error, however large the bias

_ENOUGH_HITS = 50  # a standard error that rests on fewer may be far too small,
_DOUBT_OF_FEW_HITS = 3  # so it must be this many times inside the tolerance

_LEAST_GROWTH = 1.02
_LEAST_GROWTH_WITH_BIAS = 1.25  # a bias's own noise falls slowly
_FAR_FOR_SOBOL = 30  # Sobol points double, as their error falls faster; this far from the goal they double twice


class _MonteCarloState(SimulationState):
    paths: int = 0
    target: int = 0
    """The number of paths after which the errors are next compared with the tolerances."""
    priced_paths: int = 0
    """How many had been drawn when the tolerances were first met."""
    moments: list[list[float]] = []
    scrambles: list[list[float]] = []
    """For Sobol points: the sum of each row of the moments over each scramble."""
    settled_bias: list[float] = []
    tables_built: int = 0


class _ChunkSums(NamedTuple):
    moments: list[list[float]]
    tables_built: int
    scrambles: list[list[float]]
    settled_bias: list[float]


def _is_probed_coarsely(block: int) -> bool:
    """A quarter of the blocks are. They lie in runs whose lengths are powers of two, as Sobol points are even in those."""
    return block < 1 or block * 4 < 5 * 2 ** (block.bit_length() - 1)


class MonteCarloRun(Simulation[_MonteCarloState, PriceResult]):
    """Plain Monte Carlo for one plan. A chunk is named by its refinement, and by the start and the end of its paths."""

    def __init__(self, plan: SimulationPlan, tables: TableStore, cache: PathCache | None = None) -> None:
        """Simulations that are given one `cache` share the paths that they have in common."""
        super().__init__(_MonteCarloState(), plan.problem.goal.max_seconds)
        self._plan = plan = with_bands(plan, tables)
        self._problem = plan.problem
        self._tolerances = plan.problem.tolerances
        self.tables = tables
        self._cache = cache
        self._keeps_to_base = False
        self._built: dict[tuple[int, bool], Samples] = {}
        self._coarse: dict[int, Samples] = {}
        self._lanes = self.samples(0).lanes
        self.report = PriceReport(plan, [self._label(name) for name in plan.problem.outputs])
        self.state.target = plan.problem.goal.paths or self._first_round

    def samples(self, refinement: int, is_probe: bool = False) -> Samples:
        if (refinement, is_probe) not in self._built:
            kind = ResetSamples if self._plan.choices[PRICE].estimator is Estimator.RESET_FORMULA else Samples
            probe_of = self.samples(refinement) if is_probe else None
            self._built[refinement, is_probe] = kind(self._plan, self.tables, refinement, probe_of)
            self._built[refinement, is_probe].cache = self._cache
        return self._built[refinement, is_probe]

    def coarse_samples(self, refinement: int) -> Samples:
        if refinement not in self._coarse:
            self._coarse[refinement] = Samples(self._plan, self.tables, refinement, self.samples(refinement), True)
        return self._coarse[refinement]

    def _label(self, output: str) -> str:
        estimator, label = self._plan.choices[output].estimator, self._plan.choices[output].label
        scored = self.samples(0).setup.sampler.scores_counts
        moves_count = any(greek.name == output and greek.wrt in scored for greek in self._problem.greeks)
        adds_score = moves_count and estimator in (Estimator.PATHWISE, Estimator.BLENDED, Estimator.CONDITIONAL)
        has_baseline = output in self._plan.controlled and PRICE not in self._plan.controlled
        return label or estimator.value + "+score" * adds_score + "+baseline" * has_baseline

    def _whole_blocks(self, paths: float) -> int:
        return self._lanes * math.ceil(paths / self._lanes)

    @property
    def _first_round(self) -> int:
        affordable = _FIRST_ROUND_CHUNKS * CHUNK_NANOSECONDS / self.samples(0).nanoseconds
        paths = min(max(affordable, _LEAST_FIRST_ROUND), _MOST_FIRST_ROUND)
        return self._whole_blocks(2 ** int(math.log2(paths)))

    # The loop.

    def pending(self) -> Iterator[Chunk]:
        state = self.state
        size = self._whole_blocks(CHUNK_NANOSECONDS / self.samples(state.refinement).nanoseconds)
        for start in range(state.paths, state.target, size):
            yield state.refinement, start, min(start + size, state.target)

    def compute(self, chunk: Chunk) -> Outcome:
        refinement, start, end = chunk
        tally = Tally(self, refinement)
        for block, count in tally.blocks(start, end):
            tally.add(block, count)
        return tally.outcome()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        state, sums = self.state, _ChunkSums(*outcome)
        moments, scrambles = Moments(np.array(sums.moments)), np.array(sums.scrambles)
        if state.paths:
            moments.merge(Moments(np.array(state.moments)))
            scrambles += state.scrambles
        _, _, state.paths = chunk
        state.moments = moments.table.tolist()
        state.scrambles = scrambles.tolist()
        state.settled_bias = sums.settled_bias
        state.tables_built += sums.tables_built
        if self._problem.claim.hints.is_scripted and np.isnan(moments.mean[0]):
            raise NumericalError(
                "On some paths the script pays what is no number: look for a log, a root or a division"
            )
        self.report.estimates(self.figures())  # stops a run that has overflowed
        if state.paths == state.target and self._problem.goal.tolerances and not self._keeps_to_base:
            self._next_round()

    def _next_round(self) -> None:
        state, tolerances = self.state, self._tolerances
        certain_bias = self._error_bars().biases.certain
        most = MOST_REFINEMENTS if self.samples(0).payoffs.has_choices else _MOST_REFINEMENTS
        if self._refine_if_due(certain_bias, most, self._allowed_errors()):
            state.paths = 0
            state.target = self._first_round
            return
        needed = self._paths_needed()
        if needed <= state.paths and self._problem.goal.seeks_usable_greeks:
            state.priced_paths = state.priced_paths or state.paths
            needed = self._paths_for_usable_greeks()
        if needed <= state.paths or (certain_bias > tolerances).any():
            return
        if self.samples(0).is_sobol:
            target = state.paths * (4 if needed > _FAR_FOR_SOBOL * state.paths else 2)
        elif self._problem.goal.path_rule.is_steady:
            target = state.paths * min(2 ** math.ceil(math.log2(needed / state.paths)), MOST_GROWTH)
        else:
            target = self._whole_blocks(min(PATHS_MARGIN * needed, MOST_GROWTH * state.paths))
        state.target = min(target, MAX_PATHS)

    def _allowed_errors(self) -> Array:
        """A script's bands and bumps start wide, so it is refined for Greeks that have no tolerance too."""
        if not (self._problem.claim.hints.is_scripted and self._problem.goal.seeks_usable_greeks):
            return self._tolerances
        usable = self.report.usable_errors(self.report.estimates(self.figures())) / self.report.scale
        return np.minimum(self._tolerances, usable)

    def _paths_needed(self) -> float:
        tolerances, bars = self._tolerances, self._error_bars()
        _, std_errors, biases = bars.figures(np.array(self.state.settled_bias))
        std_errors = std_errors * np.where(bars.moments.hits[: len(biases)] < _ENOUGH_HITS, _DOUBT_OF_FEW_HITS, 1)
        if (np.hypot(std_errors, biases) <= tolerances).all():
            return self.state.paths
        room = np.sqrt(1 - np.minimum(biases / tolerances, _MOST_BIAS_SHARE) ** 2)
        growth = float((std_errors / (room * tolerances)).max()) ** 2
        return self.state.paths * max(growth, _LEAST_GROWTH_WITH_BIAS if biases.any() else _LEAST_GROWTH)

    def _paths_for_usable_greeks(self) -> float:
        """Returns the paths that would make the Greeks usable, leaving out any that would need more than are allowed."""
        state, estimates = self.state, self.report.estimates(self.figures())
        most = MOST_FOR_GREEKS * state.priced_paths
        most_if_faint = max(most, NANOSECONDS_FOR_FAINT_GREEKS / self.samples(state.refinement).nanoseconds)
        usable_errors, needed = self.report.usable_errors(estimates).tolist(), 0.0
        for greek, estimate, usable in zip(self._problem.greeks, estimates[1:], usable_errors[1:], strict=True):
            bias = estimate.bias or 0.0
            if bias < usable < math.inf:
                paths = state.paths * max(estimate.std_error**2 / (usable**2 - bias**2), _LEAST_GROWTH_WITH_BIAS)
                if paths <= (most_if_faint if is_faint(greek) or self._problem.claim.hints.is_scripted else most):
                    needed = max(needed, paths)
        return needed

    # What it has found.

    @cached_property
    def _sizes(self) -> Array:
        return output_sizes(self._problem)

    def _error_bars(self) -> ErrorBars:
        state = self.state
        moments = Moments(np.array(state.moments))
        samples = self.samples(state.refinement)
        return ErrorBars(self._plan, samples, self._sizes, moments, np.array(state.scrambles), state.paths)

    def figures(self) -> Figures:
        return self._error_bars().figures(np.array(self.state.settled_bias))

    def sample_means(self, output: str) -> list[SampleMean]:
        state, row, scale = self.state, self._problem.outputs.index(output), self.report.scale
        if not state.paths:
            return []
        tally, by_scramble = Tally(self, state.refinement), self._error_bars().means_by_scramble
        return [
            SampleMean(
                state.paths,
                state.paths * (scale * self.figures().std_errors[row]) ** 2,
                (state.refinement,),
                self._lanes,
                lambda block: scale * tally.draw(block)[row],
                None if by_scramble is None else scale * by_scramble[row],
            )
        ]

    def effort(self) -> Effort:
        diagnostics = self.samples(self.state.refinement).diagnostics | self._plan.diagnostics
        if self._plan.tilt:
            diagnostics["tilt"] = float(max(self._plan.tilt.loads, key=abs))
        if self._plan.options.type == "transform_table":
            diagnostics["tables_built"] = self.state.tables_built
        return Effort(self.state.paths, diagnostics, self.state)

    def progress(self) -> Progress:
        state = self.state
        if not state.paths:
            return Progress()
        expected = max(self._paths_needed(), state.target) if self._problem.goal.tolerances else state.target
        price = self.report.estimates(self.figures())[0]
        return self._progress(state.paths / min(expected, MAX_PATHS), state.paths, price)

    # Replays.

    def expect_replay(self) -> None:
        """Keeps the first paths that it draws, for the states of the world that will be valued on them later."""
        self.samples(0).cache = PathCache(_STEPS_KEPT_FOR_REPLAY, keeps_first=True)

    def can_follow(self, base: "MonteCarloRun") -> bool:
        """Returns whether this is a price alone, whose blocks can be paired with those of a finished run."""
        return not self._problem.greeks and (self._plan.options.type, self._lanes) == (
            base._plan.options.type,
            base._lanes,
        )

    def follow(self, base: "MonteCarloRun") -> None:
        """Starts at a finished run's refinement, and borrows what the two have in common."""
        self.state.refinement = refinement = base.state.refinement
        self._keeps_to_base = self._problem.goal.path_rule is PathRule.AS_TODAY
        self.samples(refinement).follow(base.samples(refinement))


class Tally:
    """Adds up the samples of some blocks of one refinement, with the bias probe's changes, into a chunk's outcome."""

    def __init__(self, run: MonteCarloRun, refinement: int) -> None:
        self._run = run
        self._refinement = refinement
        self._samples = samples = run.samples(refinement)
        self._outputs = outputs = len(run.report.pinned)
        self._is_approximate = samples.setup.sampler.modelled_bias is not None
        self._coarse = run.coarse_samples(refinement) if samples.has_coarse_probe else None
        rows = outputs * (1 + bool(self._coarse) + self._is_approximate) + len(samples.differences)
        self._moments = Moments.empty(rows)
        self._scrambles = np.zeros((rows, SCRAMBLES if samples.is_sobol else 0))

    def blocks(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """Yields the number of each block in a range of paths, and how many of its paths count."""
        lanes = self._samples.lanes
        return ((first // lanes, min(lanes, end - first)) for first in range(start, end, lanes))

    def draw(self, block: int) -> Array:
        """Returns a block's samples, and adds nothing."""
        with np.errstate(all="ignore"):  # an overflow reaches the estimate, and is reported there
            return self._samples.draw(block)

    def add(self, block: int, count: int) -> Array:
        """Returns a block's samples, and adds the first `count` of them."""
        rows, outputs = self.draw(block), self._outputs
        with np.errstate(all="ignore"):
            self._add_rows(rows, count, first_row=0)
            if self._coarse and _is_probed_coarsely(block):
                self._add_rows(self._coarse.draw(block)[:outputs] - rows[:outputs], count, len(rows))
            if self._is_approximate and block % _PROBE_EVERY == 0:
                probed = self._run.samples(self._refinement, is_probe=True).draw(block)
                self._add_rows(probed[:outputs] - rows[:outputs], count, len(self._scrambles) - outputs)
        return rows

    def _add_rows(self, rows: Array, count: int, first_row: int) -> None:
        self._moments.add(rows, count, first_row)
        if self._samples.is_sobol:
            counted = np.where(np.arange(self._samples.lanes) < count, rows, 0)
            self._scrambles[first_row : first_row + len(rows)] += counted.reshape(len(rows), -1, SCRAMBLES).sum(1)

    def outcome(self) -> Outcome:
        built, self._run.tables.built = self._run.tables.built, 0
        settled_bias = self._samples.settled_bias().tolist()
        return _ChunkSums(self._moments.table.tolist(), built, self._scrambles.tolist(), settled_bias)
