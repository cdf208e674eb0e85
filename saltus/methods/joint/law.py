"""All the numbers that joint paths are drawn from, in today's world and after any bumps of Greeks' factors.

A sweep back gives the payoff's slope in each of them. So a first-order Greek is a weighted sum of those slopes, and its
weights are how fast the numbers move with its factor.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.market.factors import Kind
from saltus.market.greeks import Bumps, Greek, SharedGreek
from saltus.market.surface import Forwards
from saltus.market.timeline import Timeline
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump
from saltus.methods.grid.stepping.variance.leverage import leverage_of
from saltus.methods.joint.members import Member
from saltus.methods.joint.steps import Steps
from saltus.models.base import OF_LENGTHS
from saltus.numerics.arrays import Array

_TINY_BUMP = 1e-5  # of a natural one. The slopes of the numbers are then right to 1e-10
_TINY_REFIT = 2e-4  # likewise under a surface, whose refit is right to less
_OF_A_TENT = 0.02  # of the volatility. A larger move of a bucket of strikes would leave no density at its peak


class StepLeverage(NamedTuple):
    """A member's leverage, as the steps read it."""

    values: Array
    width: float
    """Both are a `Leverage`'s."""
    pieces: Array
    shares: Array
    """For each step, where its middle lies in that."""


class Law(NamedTuple):
    """A member's price on a date is exp(centre + its moves so far) + offset, less what has dropped off it.

    A member is a column, or a row of `parameters`.
    """

    centres: Array
    offsets: Array
    cash: Array
    """By which the price drops on each date."""
    log_discounts: Array
    """On each date and then at the payment time, over today's discount factor of that."""
    deviations: Array
    """Of a constant diffusion, on each step."""
    lengths: Array
    """Of each step on the clock of a stochastic variance."""
    quantos: Array
    """What such a step's move loses, for each unit of its deviation."""
    places: Array
    """What to add, on each step, to the log of a price over its modelled forward, to have its place in its leverage."""
    taken: Array
    """The share of that forward that a levered price drops by as the step ends."""
    rates: Array
    """On each step before any halving: the mean count of jumps, or the mean of a standard clock. The common one is first."""
    parameters: Array
    correlations: Array
    leverages: tuple[StepLeverage, ...] = ()
    """Of the levered members. They are too many numbers to be among the rest, and have slopes of their own."""

    @property
    def numbers(self) -> tuple[Array, ...]:
        return self[:-1]

    @property
    def flat(self) -> Array:
        return np.concatenate([each.ravel() for each in self.numbers])

    def shaped(self, rows: Array) -> "Law":
        """Returns views of an array that has a row for each number of `flat`, in the shapes of this law's fields."""
        parts = np.split(rows, np.cumsum([each.size for each in self.numbers])[:-1])
        return Law._make(
            [*(part.reshape(each.shape + rows.shape[1:]) for part, each in zip(parts, self.numbers, strict=True)), ()]
        )

    @property
    def of_moves(self) -> tuple[Array, ...]:
        """The fields that the moves depend on."""
        return self.numbers[Law._fields.index("deviations") :]


class _Columns(NamedTuple):
    """One member's part of a law."""

    centres: Array
    offsets: Array
    cash: Array
    deviations: Array
    lengths: Array
    quantos: Array
    places: Array
    taken: Array
    rates: Array
    parameters: Array
    leverage: StepLeverage | None


class Laws:
    """Gives the laws of one problem, on some steps."""

    def __init__(self, problem: Problem, steps: Steps) -> None:
        self.problem, self.steps, self._world = problem, steps, problem.world
        self.names = list(problem.world.underlyings)
        self.members = [Member.of(each.model) for each in problem.world.underlyings.values()]
        self._todays_columns = {name: self._columns(name, (), (), 0.0) for name in self.names}
        self.today = self.after(())

    def after(self, bumps: Bumps, nudge: Bumps = ()) -> Law:
        """Returns the law after some bumps, and then a tiny one, for which no surface is fitted afresh."""
        assert self._world.dependence
        correlations, shared = self._world.dependence.correlations.copy(), self._world.dependence.shared_jumps or 0.0
        passed = sum(size for greek, size in bumps + nudge if greek.factor.kind is Kind.TIME)
        times = np.append(np.append(0.0, self.steps.after(passed))[self.steps.counts], self.problem.payment_time)
        log_discounts = self._world.discounting.log_discount(times) - np.log(self.problem.discount)
        moved = set()
        for greek, size in bumps + nudge:
            if greek.factor.kind is Kind.CORRELATION:
                first, second = map(self.names.index, (str(greek.factor.underlying), str(greek.factor.key)))
                correlations[[first, second], [second, first]] += size
            log_discounts = log_discounts + size * (times > 0) * greek.log_discount_slopes(times)
            moved |= {name for name, _ in _of_members(greek)}

        columns = self._todays_columns | {name: self._columns(name, bumps, nudge, passed) for name in moved}
        *numbers, leverages = zip(*columns.values(), strict=True)
        centres, offsets, cash, *of_steps, rates, parameters = map(np.column_stack, numbers)
        common = shared * rates[:, self._jumping].min(1) if self._jumping.sum() > 1 else np.zeros(len(rates))
        rates = np.column_stack([common, rates - common[:, None] * self._jumping])
        rates = rates.reshape(-1, 2**self.steps.halvings, rates.shape[1]).sum(1)
        arrays = centres, offsets, cash, log_discounts, *of_steps, rates, parameters.T.copy(), correlations
        return Law._make([*arrays, tuple(filter(None, leverages))])

    @cached_property
    def _jumping(self) -> Array:
        return np.array([member.rate > 0 for member in self.members])

    def _own_bumps(self, name: str, bumps: Bumps) -> Bumps:
        """Returns those that move a member, in its own directions and its own years."""
        years = self._world.years_of(name)
        return tuple(
            (own, size * years if own.factor.kind is Kind.TIME else size)
            for greek, size in bumps
            for member, own in _of_members(greek)
            if member == name
        )

    def _columns(self, name: str, bumps: Bumps, nudge: Bumps, passed: float) -> _Columns:
        problem, years, counts = self.problem, self._world.years_of(name), self.steps.counts
        market, model = (
            self._world.underlyings[name].market.until(problem.maturity * years),
            problem.of_member(name).model,
        )
        ends, bumps, nudge = (
            self.steps.after(passed) * years,
            self._own_bumps(name, bumps),
            self._own_bumps(name, nudge),
        )
        timeline = Timeline.of(market, self._world.discounting, ends, problem.payment_time)
        if passed:  # the steps have moved, but an ex-date ends the same one
            timeline = replace(timeline, cash=market.cash_drops.on(self.steps.ends * years))
        for greek, size in merged(bumps + nudge):
            timeline, model = timeline.bumped(greek, size), greek.bumped_model(model, size)
        member, lengths = Member.of(model), timeline.steps
        deviations = member.volatility * np.sqrt(lengths)
        quantos = self._world.quanto_covariance(name) * np.sqrt(np.diff(ends, prepend=passed * years))
        centres, places, leverage = timeline.log_forwards, 0 * lengths, None
        if fitted := problem.of_member(name).surface_model:
            for greek, size in bumps:
                fitted = fitted.bumped(greek, size, is_slight=False)
            table = leverage_of(fitted.after(nudge), float(ends[-1]))
            leverage = StepLeverage(table.values, table.width, *table.places(ends - lengths / 2))
            places = table.offsets[leverage.pieces] + Forwards(market, bumps + nudge).log_spot - table.log_spot
        else:
            centres = centres - model.convexity(lengths) - (quantos * deviations).cumsum()
        return _Columns(
            np.append(np.log(timeline.spot), centres)[counts],
            np.append(0.0, timeline.price_map.prices(0.0))[counts],
            np.append(0.0, timeline.cash)[counts],
            deviations,
            lengths * member.is_stepped,
            quantos * (member.is_stepped or leverage is not None),
            places,
            timeline.cash * np.exp(-timeline.log_forwards) * (leverage is not None),
            lengths * member.rate,
            member.parameters,
            leverage,
        )

    def natural_bump(self, greek: Greek) -> float:
        """Returns a bump of a Greek's first factor that changes the law of the prices by about its own width."""
        if greek.factor.kind is Kind.TIME:
            return self.steps.first_fixed
        if greek.factor.kind is Kind.CORRELATION:
            return min(self.least_eigenvalue, 1.0)
        share = _OF_A_TENT if greek.moves_strikes else 1.0
        return share * min(natural_bump(self.problem.of_member(name), own) for name, own in _of_members(greek))

    @cached_property
    def least_eigenvalue(self) -> float:
        """That of today's correlations. It is 0 where some members are tied together."""
        assert self._world.dependence
        return self._world.dependence.least_eigenvalue

    def admits(self, greek: Greek, size: float) -> bool:
        """Returns whether a bump leaves every model in its domain."""
        if greek.wrt is None or greek.wrt in OF_LENGTHS:
            return True
        model = self._world.underlyings[str(greek.factor.underlying)].model
        return model.admits({greek.wrt: model.parameters()[greek.wrt] + greek.wrt_change(size)})

    def tiny_bump(self, greek: Greek) -> float:
        return (_TINY_REFIT if self.today.leverages else _TINY_BUMP) * self.natural_bump(greek)

    def slopes(self, greek: Greek, bumps: Bumps = ()) -> tuple[Array, list[Array]]:
        """Returns how fast each number of the flat law, and each leverage, moves with a Greek's factor after some bumps."""
        size = self.tiny_bump(greek)
        up, down = (self.after(bumps, ((greek, side * size),)) for side in (1, -1))
        pairs = zip(up.leverages, down.leverages, strict=True)
        return (up.flat - down.flat) / (2 * size), [
            (higher.values - lower.values) / (2 * size) for higher, lower in pairs
        ]


def _of_members(greek: Greek) -> Iterator[tuple[str, Greek]]:
    """Yields each member that a Greek's first factor moves, with its direction there."""
    if isinstance(greek, SharedGreek):
        yield from greek.of_members.items()
    elif greek.factor.kind is not Kind.CORRELATION:
        yield str(greek.factor.underlying), greek


def first_order(greek: Greek) -> Greek:
    """Returns the derivative in a Greek's first factor alone."""
    return replace(greek, second=None) if greek.second else greek


def merged(bumps: Bumps) -> Bumps:
    """Returns the bumps with those of one factor added up, as a bump may bend."""
    found: dict[object, tuple[Greek, float]] = {}
    for greek, size in bumps:
        first, so_far = found.get(greek.factor, (greek, 0.0))
        found[greek.factor] = first, so_far + size
    return tuple(each for each in found.values() if each[1])
