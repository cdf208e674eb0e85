"""One pass over a block gives a sample of the price and of every Greek."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np
from pydantic import JsonValue

from saltus.claims.payoff import PathPayoff
from saltus.laws.cache import TableStore
from saltus.market.greeks import Greek
from saltus.methods.core.problem import PRICE, PathRule
from saltus.methods.simulation.greeks.chain_rule import ChainRule
from saltus.methods.simulation.greeks.differences import BumpedSteps, Difference
from saltus.methods.simulation.greeks.payoff_terms import PayoffTermsSlope
from saltus.methods.simulation.greeks.spread_theta import spread_directions
from saltus.methods.simulation.planning.estimators import Choice, Estimator, difference_takes_controls
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.samplers.base import SamplerSpec
from saltus.methods.simulation.sampling.bands import PILOT_PATHS, STRETCH, pilot_bands
from saltus.methods.simulation.sampling.controls import Controls, PilotBlock, fit_coefficients
from saltus.methods.simulation.sampling.path_cache import PathCache
from saltus.methods.simulation.sampling.paths import PathBlock, PathSetup, directions_of, draw_normals
from saltus.methods.simulation.sampling.payoffs import Payoffs
from saltus.methods.simulation.sampling.precision import precision_for
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.numerics.arrays import Array
from saltus.numerics.random.sobol import SobolStream
from saltus.numerics.random.streams import FromLastStep, Stream

# The modelled costs of one step of one path, in nanoseconds; and of a Greek, in passes over the path.
_INTEGRAL_COST = 15
_READING_COST = 6
_OPERATION_COST = 0.5
_TANGENT_PASSES = 0.3

_BANDS_BRANCH = 10**6 + 1


def _path_setup(plan: SimulationPlan, tables: TableStore, refinement: int, is_bias_probe: bool) -> PathSetup:
    problem, options = plan.problem, plan.sampling
    estimators = {name: choice.by_path for name, choice in plan.choices.items()}
    traced = [greek for greek in problem.greeks if estimators[greek.name]]
    spreads = {count for choice in plan.choices.values() for count in choice.spreads}
    spec = SamplerSpec(
        options,
        problem.timeline.steps,
        wrt=directions_of(traced, problem.timeline) | spread_directions(problem.timeline.steps, sorted(spreads)),
        scores_everything=Estimator.LIKELIHOOD_RATIO in estimators.values(),
        precision=precision_for(problem),
        refinement=refinement,
        is_bias_probe=is_bias_probe,
        tilt=plan.tilt.loads[:, None] if plan.tilt else None,
        tables=tables,
    )
    return PathSetup.with_best_lanes(problem.model, spec, problem.timeline, problem.goal.path_rule.is_steady)


def with_bands(plan: SimulationPlan, tables: TableStore) -> SimulationPlan:
    """Returns the plan with the bands of its blended Greeks or, where a pilot finds none, with differences for those."""
    blended = [name for name, choice in plan.choices.items() if choice.estimator is Estimator.BLENDED]
    if not blended:
        return plan
    setup = _path_setup(plan, tables, refinement=0, is_bias_probe=False)
    blocks = setup.pilot(Stream(plan.problem.goal.seed).branch(_BANDS_BRANCH), PILOT_PATHS)
    usual, centres = (
        np.hstack([block.log_prices for block in blocks])[:, :PILOT_PATHS],
        setup.timeline.log_forwards[:, None],
    )
    if bands := pilot_bands(
        Payoffs(plan, setup).of_program(setup.timeline), usual, centres + STRETCH * (usual - centres)
    ):
        return replace(plan, bands=bands)
    choices = plan.choices | dict.fromkeys(blended, Choice(Estimator.FINITE_DIFFERENCE))
    return replace(plan, choices=choices, controlled=plan.controlled.difference(blended))


class Samples:
    """Draws blocks of paths for a plan, and gives each path's sample of the price and of every Greek."""

    def __init__(
        self,
        plan: SimulationPlan,
        tables: TableStore,
        refinement: int = 0,
        probe_of: "Samples | None" = None,
        is_coarse: bool = False,
    ) -> None:
        """Each refinement halves the bumps and the bands, and refines the sampler and the policy.

        A probe is a copy on the same draws: with a finer sampler or, if it is coarse, with wider bands and a poorer policy.
        """
        problem = plan.problem
        self._plan = plan
        self._problem = problem
        self._probe_of = probe_of
        self._inner_paths: int = plan.sampling.option("inner_paths", 1)
        self._control_payoffs = [claim.payoff(problem.timeline) for claim in plan.controls]
        self.setup = _path_setup(plan, tables, refinement, is_bias_probe=probe_of is not None and not is_coarse)
        self.payoffs: Payoffs = probe_of.payoffs if probe_of and not is_coarse else Payoffs(plan, self.setup, is_coarse)
        self.lanes = self.setup.spec.lanes
        self.is_sobol = plan.sampling.sequence == "sobol"
        greeks = {greek.name: greek for greek in problem.greeks}
        differenced = [name for name in greeks if plan.choices[name].is_difference]
        controlled = [name for name in differenced if name in plan.controlled]
        self._controlled_differences = [
            name for name in controlled if difference_takes_controls(greeks[name], problem.claim)
        ]
        self.differences = {
            name: Difference(
                self.payoffs,
                self.setup,
                greeks[name],
                plan.choices[name],
                plan.controls if name in self._controlled_differences else (),
            )
            for name in differenced
        }
        self._chained = tuple(
            greek
            for greek in problem.greeks
            if greek.name not in differenced and self._estimator(greek) is not Estimator.SCALING
        )
        self._chained_rows = [0, *(problem.outputs.index(greek.name) for greek in self._chained)]
        # The controls have these outputs: the chained ones, and then the differences that take them.
        self._fitted = (*self._chained, *(greeks[name] for name in self._controlled_differences))
        self._fitted_rows = [0, *(problem.outputs.index(greek.name) for greek in self._fitted)]
        self._controlled_outputs = [
            output for output, row in enumerate(self._chained_rows) if problem.outputs[row] in plan.controlled
        ]

        self.cache: PathCache | None = None
        """Where its paths are kept, if others are to read them too."""
        self._base: Samples | None = None
        self._borrows_paths = False
        if probe_of and is_coarse:
            self._base, self._borrows_paths = probe_of, True
            probe_of.cache = probe_of.cache or PathCache(most_steps=0)

    @property
    def has_coarse_probe(self) -> bool:
        return bool(self._plan.bands) or self.payoffs.has_choices

    @cached_property
    def payoff(self) -> PathPayoff:
        return self.payoffs.on(self._problem.timeline)

    @cached_property
    def _blended_payoff(self) -> PathPayoff:
        return self.payoffs.blended_on(self._problem.timeline)

    def _blocks(self, paths: PathBlock) -> list[PayoffBlock]:
        """Returns the claim's payoff on a block of paths, for the price and for each Greek that the chain rule gives."""
        sharp = PayoffBlock(self.payoff, paths)
        blended = PayoffBlock(self._blended_payoff, paths) if self._plan.bands else sharp
        return [sharp, *(blended if self._estimator(greek) is Estimator.BLENDED else sharp for greek in self._chained)]

    def _estimator(self, greek: Greek) -> Estimator:
        return self._plan.choices[greek.name].estimator

    @cached_property
    def _chain_rules(self) -> list[ChainRule]:
        return [ChainRule(self.setup, greek, self._plan.choices[greek.name]) for greek in self._chained]

    @cached_property
    def _terms_slopes(self) -> dict[int, PayoffTermsSlope]:
        """The parts of the Greeks that come from the payoff's own terms, by their place among the chained outputs."""
        claim, timeline, slopes = self._problem.claim, self._problem.timeline, {}
        for output, greek in enumerate(self._chained, start=1):
            estimator = self._estimator(greek)
            payoff_on = self.payoffs.blended_on if estimator is Estimator.BLENDED else self.payoffs.on
            if terms := PayoffTermsSlope.of(claim, timeline, greek, estimator, payoff_on):
                slopes[output] = terms
        return slopes

    @property
    def uses_quick_exp(self) -> bool:
        return bool(self._plan.controls) or self.payoff.uses_quick_exp

    @property
    def nanoseconds(self) -> float:
        """The modelled cost of one path."""
        integrates = any(Estimator.CONDITIONAL in (each.estimator, each.of) for each in self._plan.choices.values())
        integral = _INTEGRAL_COST if integrates else 0
        step = self.setup.sampler.nanoseconds + integral + (self._inner_paths - 1) * (_READING_COST + integral)
        passes = 1 + _TANGENT_PASSES * len(self.setup.spec.wrt) + sum(each.passes for each in self.differences.values())
        dates = len(self.setup.spec.steps)
        controls = _READING_COST * len(self._plan.controls) * dates * len(self._chained_rows) ** 0.5
        operations = self._problem.claim.program.size if self._problem.claim.hints.is_scripted else 0
        return float(passes * (step * (dates + 1) + _OPERATION_COST * operations) + controls)

    @property
    def diagnostics(self) -> dict[str, JsonValue]:
        found = dict(self.setup.sampler.diagnostics)
        if self.differences:
            found["bumps"] = {name: difference.bump for name, difference in self.differences.items()}
        return found

    def settled_bias(self) -> Array:
        """Returns the part of each output's bias that no refinement removes."""
        bias = np.zeros(len(self._problem.outputs))
        if self._plan.controls:
            bias[self._fitted_rows] = self._controls.bias
        return bias

    # Drawing.

    def _root_stream(self) -> Stream:
        goal = self._problem.goal
        return FromLastStep(goal.seed) if goal.path_rule.is_steady else Stream(goal.seed)

    def stream(self, block: int) -> Stream:
        streams = self._root_stream().branch(self.setup.spec.refinement)
        if not self.is_sobol:
            return streams.branch(block)
        return SobolStream(streams.branch(block).next_key(), streams.next_key(), block, self.setup.sampler.coordinates)

    def draw_paths(self, stream: Stream) -> PathBlock:
        steps = self.setup.draw_steps(stream)
        return self.setup.paths(steps, draw_normals(steps, stream))

    def draw(self, block: int) -> Array:
        """Returns a block's samples: a row for each output, and then one for the bias of each finite difference.

        Inner paths share their steps, and so are not independent: their mean is one sample.
        """
        total = reduce(np.add, self._each_inner_path(self.stream(block)))
        return total if self._inner_paths == 1 else total / self._inner_paths

    @cached_property
    def _law_key(self) -> Hashable:
        """All that its paths depend on besides the stream."""
        setup, spec = self.setup, self.setup.spec
        precision = None if setup.sampler.modelled_bias is None else spec.precision
        arrays = spec.steps, setup.centres, spec.tilt, precision, *spec.wrt.values()
        as_bytes = (None if each is None else each.tobytes() for each in arrays)
        key = setup.model, spec.method, spec.scores_everything, spec.is_bias_probe, *spec.wrt, *as_bytes
        return frozenset([key])  # it remembers its hash, which every state of a replay asks for on every block

    def _shared_paths(self, stream: Stream) -> PathBlock:
        if self.cache is None:
            return self.draw_paths(stream)
        steps = self.lanes * len(self.setup.spec.steps) * self.setup.sampler.block_weight
        return self.cache.paths((self._law_key, stream.key), partial(self.draw_paths, stream), steps)

    def _each_inner_path(self, stream: Stream) -> Iterator[Array]:
        bumped_steps = self._bumped_steps(stream, self.differences)
        if self._inner_paths == 1:
            drawer = self._base if self._base and self._borrows_paths else self
            yield self._rows(drawer._shared_paths(stream).around(self.setup.centres), bumped_steps)
            return
        steps = self.setup.draw_steps(stream)
        for _ in range(self._inner_paths):
            yield self._rows(self.setup.paths(steps, draw_normals(steps, stream)), bumped_steps)

    def _bumped_steps(self, stream: Stream, names: Iterable[str]) -> dict[str, BumpedSteps]:
        return {name: self.differences[name].steps(stream) for name in names}

    def _differenced(self, paths: PathBlock, bumped_steps: dict[str, BumpedSteps]) -> dict[str, Array]:
        return {name: self.differences[name].samples(steps, paths) for name, steps in bumped_steps.items()}

    def _rows(self, paths: PathBlock, bumped_steps: dict[str, BumpedSteps]) -> Array:
        outputs, tie = self._problem.outputs, self._problem.claim.hints.spot_tie
        differences = self._differenced(paths, bumped_steps)
        rows = np.zeros((len(outputs) + len(differences), self.lanes))
        blocks = self._blocks(paths)
        for output in [*range(1, len(self._chained_rows)), 0]:  # a Greek may find the price on its way
            rows[self._chained_rows[output]] = self._chained_output(blocks[output], output)
        for output, terms_slope in self._terms_slopes.items():
            rows[self._chained_rows[output]] += terms_slope.samples(blocks[output])
        if self._plan.controls:
            control_samples = self._control_outputs(paths, differences)
            for output in self._controlled_outputs:
                rows[self._chained_rows[output]] -= self._controls.correction(control_samples, output)
            for output, name in enumerate(self._controlled_differences, start=len(self._chained_rows)):
                (greek_samples, bias_samples), of_controls = differences[name][0], differences[name][1:]
                greek_samples -= self._controls.correction(control_samples, output)
                bias_samples -= self._controls.bias_correction(of_controls[:, 1], output)
        for bias_row, (name, samples) in enumerate(differences.items(), start=len(outputs)):
            rows[outputs.index(name)], rows[bias_row] = samples[0]
        for row, greek in enumerate(self._problem.greeks, start=1):
            if tie.share and greek.in_spot:
                rows[row] = tie.apply(greek, rows[row], rows[0])
        return rows

    def _chained_output(self, block: PayoffBlock, output: int) -> Array:
        """Returns the samples of the price, which is output 0, or of a Greek that the chain rule gives."""
        if output:
            return self._chain_rules[output - 1].samples(block)
        estimator = self._plan.choices[PRICE].estimator
        return block.paths.weighted(block.value(estimator), estimator)

    # Controls.

    def _control_outputs(self, paths: PathBlock, differences: dict[str, Array]) -> Array:
        """Returns the controls' samples, or 0 in an output that takes none. Axes: control, output, path."""
        samples = np.zeros((len(self._control_payoffs), len(self._fitted_rows), self.lanes))
        for own, payoff in zip(samples, self._control_payoffs, strict=True):
            block = PayoffBlock(payoff, paths)
            for output in self._controlled_outputs:
                own[output] = self._chained_output(block, output)
        for output, name in enumerate(self._controlled_differences, start=len(self._chained_rows)):
            samples[:, output] = differences[name][1:, 0]
        return samples

    def _pilot_block(self, stream: Stream) -> PilotBlock:
        paths = self.draw_paths(stream)
        own = [self._chained_output(block, output) for output, block in enumerate(self._blocks(paths))]
        differences = self._differenced(paths, self._bumped_steps(stream, self._controlled_differences))
        own += [samples[0, 0] for samples in differences.values()]
        return PilotBlock(self._control_outputs(paths, differences), np.array(own))

    @cached_property
    def _controls(self) -> Controls:
        if self._probe_of:
            return self._probe_of._controls
        claims = self._plan.controls
        # An earlier day's value is only found again, to the last bit, with the coefficients that it had.
        base = None if self._problem.goal.path_rule is PathRule.AS_TODAY else self._base
        if base and PRICE in base._plan.controlled and len(base._plan.controls) == len(claims) and not self._fitted:
            coefficients = base._controls.coefficients[:, :1]  # any coefficients are valid, and these are close
        else:
            coefficients = fit_coefficients(self._pilot_block, self._root_stream())
        return Controls(replace(self._problem, greeks=self._fitted), claims, coefficients)

    def follow(self, base: "Samples") -> None:
        """Borrows from the same trade in another state. Under the same model, the same draws serve any market."""
        ours, theirs = self.setup, base.setup
        self._base = base
        has_same_law = ours.model == theirs.model and np.array_equal(ours.spec.steps, theirs.spec.steps)
        self._borrows_paths = has_same_law and ours.spec.tilt is None and theirs.spec.tilt is None
        base.cache = base.cache or PathCache(most_steps=0)
