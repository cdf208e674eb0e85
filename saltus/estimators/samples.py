"""One pass over a block gives a sample of the price and of every Greek."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from pydantic import JsonValue

from saltus.contracts.methods import Simulation
from saltus.estimators.block import Block, Centring, across_scrambles, covariance_samples
from saltus.estimators.differences import Difference, hit_sizes
from saltus.estimators.scene import Scene
from saltus.laws.cache import TableStore
from saltus.methods.simulation.samplers import sampler_class
from saltus.methods.simulation.samplers.base import ROUGHNESS, SamplerSpec, Steps, Tangent
from saltus.numerics.arrays import Array
from saltus.numerics.blocks import add_products, weighted_sum
from saltus.numerics.sobol import SCRAMBLES, SobolStream
from saltus.numerics.streams import Stream
from saltus.payoffs import payoff_of
from saltus.planning.greeks import Greek, moved_by
from saltus.planning.problem import Plan, Problem

_REMEMBERED_STEPS = 2**21
_PLAIN_SCORES = ("likelihood_ratio", "lr_pathwise", "pathwise_lr")  # Broadie and Kaya do not centre theirs


def roughness_of(problem: Problem) -> Array:
    """Each output's place in ROUGHNESS."""
    jumps = int(not problem.claim.continuous)
    return np.array([jumps, *(jumps + 1 + greek.is_gamma for greek in problem.greeks)])


def precision_for(problem: Problem) -> Array:
    """A Greek with no tolerance of its own is held to about its standard error."""
    paths, sizes = problem.request.accuracy.paths, problem.discount * hit_sizes(problem)
    price = 0.2 / math.sqrt(paths) if paths else problem.tolerances["price"] / sizes[0]
    precision = np.full(len(ROUGHNESS), np.inf)
    for name, place, size in zip(problem.outputs, roughness_of(problem), sizes, strict=True):
        wanted = problem.tolerances[name] / size if name in problem.tolerances else price * 3.0**place
        precision[place] = min(precision[place], wanted)
    return precision


class Samples:
    diagnostics: dict[str, JsonValue] = {}

    def __init__(self, plan: Plan, tables: TableStore, level: int, like: "Samples | None" = None) -> None:
        """If it is `like` another, this is that one's finer twin."""
        method, problem, claim = plan.method, plan.problem, plan.problem.claim
        assert isinstance(method, Simulation)
        self._problem, self._choices, self._inner_paths = problem, plan.choices, method.option("inner_paths", 1)
        self._centred = method.option(
            "center_score", method.type != "broadie_kaya" or method.estimator not in _PLAIN_SCORES
        )
        differenced = [greek for greek in problem.greeks if self._estimator(greek) == "finite_difference"]
        wrt = moved_by([greek for greek in problem.greeks if greek not in differenced])
        scored = any(choice.estimator == "likelihood_ratio" for choice in plan.choices.values())
        tilt = None if plan.tilt is None else plan.tilt[:, None]
        order = SamplerSpec(
            method, claim.steps, wrt, scored, precision_for(problem), level, bool(like), tilt, tables=tables
        )
        lanes, self.sobol = (
            sampler_class(problem.model, method).lanes_for(problem.model, order),
            method.sequence == "sobol",
        )
        order = replace(order, lanes=max(2 ** int(math.log2(lanes)), SCRAMBLES) if self.sobol else lanes)
        self._centring: Centring = (
            np.multiply if method.importance_sampling else across_scrambles if self.sobol else covariance_samples
        )
        self.scene = Scene(problem.model, order, payoff_of(claim), problem.market.log_forward(claim.times))
        self._leader: Samples | None = None
        self._source: Samples | None = None
        self._followed = False
        self._latest: dict[int, Block] = {}
        """The last block under its stream's key, for those that follow this one."""
        self._drawn: dict[int, Steps] = {}
        self._room = 0
        self.differences = {g.name: Difference(problem, self.scene, g, plan.choices[g.name].of) for g in differenced}

    def _estimator(self, greek: Greek) -> str:
        return self._choices[greek.name].estimator

    @cached_property
    def _drift_slopes(self) -> dict[str, Array]:
        return {greek.name: self.scene.drift_slopes(greek) for greek in self._problem.greeks}

    @property
    def nanoseconds(self) -> float:
        """The modelled cost of one path."""
        integrates = any("conditional" in choice for choice in self._choices.values())
        passes = 1 + 0.3 * len(self.scene.order.wrt) + 4 * len(self.differences)
        step = self.scene.sampler.nanoseconds + 15 * integrates + (self._inner_paths - 1) * (6 + 15 * integrates)
        return float(step * passes * (len(self.scene.order.steps) + 1))

    def draw(self, stream: Stream) -> Array:
        """A row for each output, and then one for the bias of each finite difference.

        Inner paths share their steps, and so are not independent: their mean is one sample.
        """
        total = reduce(np.add, self._each_inner_path(stream))
        return total if self._inner_paths == 1 else total / self._inner_paths

    def stream(self, block: int) -> Stream:
        streams = Stream(self._problem.request.seed).branch(self.scene.order.refinement)
        if not self.sobol:
            return streams.branch(block)
        return SobolStream(streams.branch(block).next_key(), streams.next_key(), block, self.scene.sampler.coordinates)

    def follow(self, other: "Samples") -> None:
        """Under the same model, the same draws serve any market."""
        ours, theirs, self._leader = self.scene, other.scene, other
        alike = ours.model == theirs.model and np.array_equal(ours.order.steps, theirs.order.steps)
        if (
            alike
            and ours.order.tilt is None
            and theirs.order.tilt is None
            and self._inner_paths == 1
            and not self.differences
        ):
            self._source, other._followed = other, True

    def remember(self) -> None:
        """Its first blocks' steps, so that a replay need not draw them again."""
        order = self.scene.order
        self._room = _REMEMBERED_STEPS // (order.lanes * len(order.steps) * (1 + len(order.wrt)))

    def _steps(self, stream: Stream) -> Steps:
        steps = self._drawn.get(stream.key) or self.scene.sampler.draw(stream.branch(0))
        if len(self._drawn) < self._room:
            self._drawn[stream.key] = steps
        return steps

    def settled_bias(self) -> Array:
        """Of each output, whatever the sampler and the bumps."""
        return np.zeros(len(self._problem.outputs))

    def first_block(self, stream: Stream) -> Block:
        return next(self._blocks(self.scene.sampler.draw(stream.branch(0)), stream))[0]

    def _blocks(self, steps: Steps, stream: Stream) -> Iterator[tuple[Block, Array | None]]:
        for _ in range(self._inner_paths):
            normals = None if steps.deviation is None else stream.normals(*steps.mean.shape)
            yield self.scene.block(steps, normals, self._centring), normals

    def _each_inner_path(self, stream: Stream) -> Iterator[Array]:
        greeks, (tied, cash), redrawn = self._problem.greeks, self._problem.claim.spot_tie, {}
        blocks: Iterable[tuple[Block, Array | None]]
        if self._source and (drawn := self._source._latest.get(stream.key)):
            blocks = [(drawn.moved(self.scene.payoff, self.scene.centres), None)]
        else:
            steps = self._steps(stream)
            redrawn = {name: difference.redraw(steps, stream) for name, difference in self.differences.items()}
            blocks = self._blocks(steps, stream)
        for block, normals in blocks:
            if self._followed:
                self._latest = {stream.key: block}
            rows = np.empty((1 + len(greeks) + len(self.differences), self.scene.order.lanes))
            rows[0] = self._price(block)
            bias_rows = iter(rows[1 + len(greeks) :])
            for greek, row in zip(greeks, rows[1:], strict=False):
                if greek.name in self.differences:
                    row[:], next(bias_rows)[:] = self.differences[greek.name].samples(redrawn[greek.name], normals)
                else:
                    row[:] = 0.0 if self._estimator(greek) == "scaling" else self._greek(block, greek)
            self._adjust(block, rows)
            for greek, row in zip(greeks, rows[1:], strict=False):
                if tied and greek.in_spot:  # the estimators above hold a lookback's starting extreme still
                    row[:] = (1 - tied) * row + (0.0 if greek.is_gamma else tied * greek.level * (rows[0] + cash))
            yield rows

    def _adjust(self, block: Block, rows: Array) -> None:
        """Where control variates are taken off."""

    def _price(self, block: Block) -> Array:
        estimator = self._choices["price"].estimator
        return block.weighted(block.value(estimator), estimator)

    def _greek(self, block: Block, greek: Greek) -> Array:
        return block.weighted(
            (self._gamma if greek.is_gamma else self._first_order)(block, greek), self._estimator(greek)
        )

    def _times_score(self, value: Array, score: Array) -> Array:
        return self._centring(value, score) if self._centred else value * score

    def _chain(self, block: Block, greek: Greek) -> Array:
        """The estimator's response, times the tangents of the steps and of the drift."""
        response, chained = block.response(self._estimator(greek)), np.zeros(self.scene.order.lanes)
        for by, move in zip(response, block.steps.tangents.get(greek.wrt or "", ()), strict=False):
            if by is not None and move is not None:
                add_products(by, move, chained)
        return greek.factor * chained + weighted_sum(self._drift_slopes[greek.name], response.by_mean)

    def _first_order(self, block: Block, greek: Greek) -> Array:
        estimator, tangent = self._estimator(greek), block.steps.tangents.get(greek.wrt or "", Tangent())
        value, chained = block.value(estimator), self._chain(block, greek)
        score = None if tangent.score is None else greek.factor * tangent.score
        if estimator == "likelihood_ratio":
            chained = self._times_score(value, chained if score is None else chained + score)
        elif score is not None:
            chained += self._times_score(value, score)
        return chained + greek.discount * value if greek.discount else chained

    def _gamma(self, block: Block, greek: Greek) -> Array:
        """With f′ and f″ in the log of the spot, gamma is (f″ − f′)/spot². Broadie and Kaya, eq. (13), (15), (16)."""
        match self._estimator(greek):
            case "conditional":
                bend = block.conditional_curvature() - block.response("conditional").by_mean[0]
            case "likelihood_ratio":
                bend = self._times_score(block.value("plain"), block.second_shift_score() - block.shift_score())
            case "lr_pathwise":
                slope = block.response("pathwise").by_mean[0]
                bend = self._times_score(slope - block.value("plain"), block.shift_score())
            case _:
                slope = block.response("pathwise").by_mean[0]
                bend = self._times_score(slope, block.shift_score()) - slope
        gamma: Array = bend * greek.level**2
        return gamma
