"""A basket's simulation. Each group of outputs, and each probe of a bias, takes as many paths as it needs of one sequence."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from pydantic import BaseModel, JsonValue

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Outcome
from saltus.contracts.base import MAX_PATHS
from saltus.contracts.results import PriceResult, Progress
from saltus.errors import NumericalError
from saltus.methods.core.method import Plan, Pricing
from saltus.methods.core.problem import PRICE, PathRule
from saltus.methods.core.reporting import Effort, Figures, PriceReport
from saltus.methods.core.simulated import SampleMean, Simulation, SimulationState
from saltus.methods.joint.error_bars import ErrorBars, Outputs, Tally
from saltus.methods.joint.estimators import Group
from saltus.methods.joint.returns import return_correlations, with_return_correlations
from saltus.methods.joint.rounds import next_round
from saltus.methods.joint.sampler import Knob, Sampler, Setting, View
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.run.replay import Replayed
from saltus.methods.simulation.run.weighted_sums import std_error_of_means
from saltus.numerics.arrays import Array
from saltus.numerics.random.sobol import SCRAMBLES

_LEAST_FIRST_ROUND, _MOST_FIRST_ROUND = 2**11, 2**14
_FIRST_ROUND_CHUNKS = 2
_PROBED_ONE_IN = {
    Knob.STEPS: 32,
    Knob.DATES: 2,
    Knob.POLICY: 4,
    Knob.BLUR: 8,
}  # of the paths, at first or if those are given


class _Tally(BaseModel):
    group: Group
    setting: Setting
    probe: Knob | None
    target: int
    done: int = 0
    paths: int = 0
    """Behind the sums. Those of an earlier setting stand until the first chunk of a new one is in."""
    sums: list[list[float]] = []

    @property
    def view(self) -> View:
        return View(self.group, self.setting, self.probe)


class _JointState(SimulationState):
    tallies: list[_Tally] = []
    share_done: float = 0.0


class JointRun(Simulation[_JointState, PriceResult]):
    """A chunk is named by the start and the end of its paths, and then by the view of each tally that takes them."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(_JointState(), plan.problem.goal.max_seconds)
        self._problem, self._tolerances = plan.problem, plan.problem.tolerances
        self._keeps_to_base = self._follows = False
        with np.errstate(all="ignore"):
            self.sampler = sampler = Sampler(plan.problem)
        labels = ["sum"] * len(self._problem.outputs)
        for group, outputs in sampler.estimators.outputs.items():
            swept = (
                Estimator.CONDITIONAL
                if sampler.crosses
                else Estimator.BLENDED
                if sampler.has_bands
                else Estimator.PATHWISE
            )
            for output in outputs:
                labels[output] = (Estimator.PLAIN, swept, Estimator.FINITE_DIFFERENCE)[group].value
            self.state.tallies += self._first_tallies(group, (0,) * len(Knob))
        for output in sampler.estimators.outputs.get(Group.SWEPT, ()):
            labels[output] += "+score" * self._problem.greeks[output - 1].is_gamma
        self.report = PriceReport(plan, labels)

    def _first_tallies(self, group: Group, setting: Setting) -> list[_Tally]:
        sampler, lanes = self.sampler, self.sampler.lanes
        affordable = _FIRST_ROUND_CHUNKS * CHUNK_NANOSECONDS / sampler.nanoseconds(View(group, setting))
        paths = self._problem.goal.paths or 2 ** int(
            math.log2(min(max(affordable, _LEAST_FIRST_ROUND), _MOST_FIRST_ROUND))
        )
        tallies = [_Tally(group=group, setting=setting, probe=None, target=paths)]
        for knob in sampler.knobs(group):
            probed = max(2 ** int(math.log2(max(paths / _PROBED_ONE_IN[knob], 1))), lanes, 8 * SCRAMBLES)
            tallies.append(_Tally(group=group, setting=setting, probe=knob, target=min(probed, paths)))
        return tallies

    # The loop.

    def pending(self) -> Iterator[Chunk]:
        tallies, lanes = [each for each in self.state.tallies if each.done < each.target], self.sampler.lanes
        for first, last in pairwise(sorted({end for each in tallies for end in (each.done, each.target)})):
            if views := [each.view for each in tallies if each.done <= first < each.target]:
                names = [
                    number
                    for group, setting, probe in views
                    for number in (group, *setting, -1 if probe is None else probe)
                ]
                size = lanes * math.ceil(CHUNK_NANOSECONDS / (lanes * sum(map(self.sampler.nanoseconds, views))))
                yield from ((start, min(start + size, last), *map(int, names)) for start in range(first, last, size))

    def compute(self, chunk: Chunk) -> Outcome:
        views = _views_in(chunk)
        needed = list(dict.fromkeys([*views, *(view._replace(probe=None) for view in views)]))
        with np.errstate(all="ignore"):  # an overflow reaches the estimate, and is reported there
            sums = dict(zip(needed, self.sampler.sums(needed, *chunk[:2]), strict=True))
            return [
                (own if view.probe is None else own - sums[view._replace(probe=None)][: len(own)]).tolist()
                for view, own in ((view, sums[view]) for view in views)
            ]

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        tallies, (start, end) = {each.view: each for each in self.state.tallies}, chunk[:2]
        for view, sums in zip(_views_in(chunk), outcome, strict=True):
            tally, found = tallies[view], np.array(sums, float)
            if view.group is Group.PRICE and np.isnan(found).any():
                raise NumericalError(
                    "On some paths the trade pays what is no number: look for a log, a root or a division"
                )
            if not np.isfinite(found).all():
                raise NumericalError("The computation overflowed: these parameters are too extreme for this method")
            tally.sums, tally.done, tally.paths = (found + tally.sums).tolist() if start else sums, end, end
        is_round_over = all(each.done == each.target for each in self.state.tallies)
        if is_round_over and self._problem.goal.tolerances and not self._keeps_to_base:
            self._next_round()

    def _next_round(self) -> None:
        state, (tallies, bars) = self.state, self._error_bars()
        usable = np.full(len(self._tolerances), np.inf)
        if self._problem.goal.seeks_usable_greeks:
            usable = self.report.usable_errors(self.report.estimates(bars.figures)) / self.report.scale
        may_refine = self.max_seconds is None or state.seconds <= self.max_seconds / 2
        state.skipped_refinement |= not may_refine
        found = next_round(self.sampler, tallies, bars, self._tolerances, usable, may_refine)
        state.share_done = found.share_done
        for place, tally in enumerate(state.tallies):
            if setting := found.settings.get(tally.group):
                first = next(
                    each.target for each in self._first_tallies(tally.group, setting) if each.probe == tally.probe
                )
                tally.setting, tally.done, tally.target = setting, 0, max(tally.target // 2, first)
            elif tally.target * found.growths.get(place, 1) <= MAX_PATHS:
                tally.target *= found.growths.get(place, 1)

    def follow(self, base: "JointRun") -> None:
        """Starts where a finished run of the same trade ended, in the settings and the paths of its price."""
        theirs = {each.probe: each for each in base.state.tallies if each.group is Group.PRICE}
        self._follows, self._keeps_to_base = True, self._problem.goal.path_rule is PathRule.AS_TODAY
        if [each.probe for each in self.state.tallies if each.group is Group.PRICE] != list(theirs):
            self._keeps_to_base = False
            return
        for own in (each for each in self.state.tallies if each.group is Group.PRICE and not self._problem.goal.paths):
            own.setting, own.target = theirs[own.probe].setting, max(theirs[own.probe].target, self.sampler.lanes)

    # What it has found.

    @cached_property
    def _outputs(self) -> Outputs:
        return Outputs(self.sampler)

    def _error_bars(self) -> tuple[list[Tally], ErrorBars]:
        tallies = [Tally(each.view, each.paths, np.array(each.sums)) for each in self.state.tallies]
        return tallies, ErrorBars(self._outputs, tallies)

    def figures(self) -> Figures:
        return self._error_bars()[1].figures

    def sample_means(self, output: str) -> list[SampleMean]:
        (_, bars), row, scale, paths = (
            self._error_bars(),
            self._problem.outputs.index(output),
            self.report.scale,
            self._paths,
        )
        by_scramble = scale * bars.by_scramble[row, :paths]
        variance = paths * (scale * bars.figures.std_errors[row]) ** 2
        return [SampleMean(paths, variance, (-1,), SCRAMBLES, lambda block: by_scramble, by_scramble)]

    @property
    def _paths(self) -> int:
        return max(each.paths for each in self.state.tallies)

    def effort(self) -> Effort:
        price = self.state.tallies[0]
        steps = self.sampler.paths(price.setting[Knob.DATES], price.setting[Knob.STEPS]).steps
        diagnostics: dict[str, JsonValue] = {"steps": len(steps.ends), "paths_of_price": price.paths}
        return Effort(self._paths, diagnostics, self.state)

    def result(self) -> PriceResult:
        """Only today's has the returns' correlations, which may take as many paths as a price."""
        result = super().result()
        if self._follows or len(self._problem.world.underlyings) < 2:
            return result
        return with_return_correlations(result, self._problem, self._return_correlations)

    @cached_property
    def _return_correlations(self) -> Array:
        return return_correlations(self._problem)

    def progress(self) -> Progress:
        tallies = self.state.tallies
        if not all(each.paths for each in tallies):
            return Progress()
        of_round = sum(each.done for each in tallies) / sum(each.target for each in tallies)
        share = of_round * (min(2 * self.state.share_done, 1.0) or 0.1 if self._problem.goal.tolerances else 1.0)
        return self._progress(share, self._paths, self.report.estimates(self.figures())[0])


def _views_in(chunk: Chunk) -> list[View]:
    names = np.reshape(chunk[2:], (-1, len(Knob) + 2)).tolist()
    return [View(Group(group), tuple(setting), None if probe < 0 else Knob(probe)) for group, *setting, probe in names]


def started(plan: Plan, base: Pricing | None) -> Pricing:
    """Returns a plan's simulation. Given the same trade's of today, it also measures the error of the change from that."""
    run = JointRun(plan)
    if not isinstance(base, JointRun):
        return run
    run.follow(base)
    return Replayed(run, partial(_change_error, run, base))


def _change_error(run: JointRun, base: JointRun) -> float:
    while not run.finished:
        run.advance()
    return std_error_of_means(
        (mean, weight) for own, weight in ((run, 1.0), (base, -1.0)) for mean in own.sample_means(PRICE)
    )
