"""One unit of one trade, today and in each state of the world.

A revaluation has a column for each state, and the rows below. Simulations replay the paths of today's run.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from saltus.computation import Computation, Replayable
from saltus.contracts.requests import Accuracy, PriceRequest
from saltus.contracts.results import Estimate, PriceResult
from saltus.contracts.risk import Marks
from saltus.laws.cache import TableCache
from saltus.market import Market
from saltus.methods.dispatch import pricing
from saltus.methods.pricing import PriceReport
from saltus.methods.recursion import at_other_spots
from saltus.methods.reporting import Figures
from saltus.methods.strikes import Strikes
from saltus.models import model_of
from saltus.numerics.arrays import Array
from saltus.planning.plan import plan_price
from saltus.planning.problem import Plan
from saltus.products.vanilla import Vanilla
from saltus.risk.replay import Replay

PNL, VALUE_ERROR, VALUE_BIAS, PNL_ERROR, PNL_BIAS = range(5)

_BATCH = 400  # options that are priced together


def _apart(today: Estimate, value: Array | float, error: Array | float, bias: Array | float) -> list[Any]:
    """For a state that shares no random numbers with today."""
    return [value - today.value, error, bias, np.hypot(error, today.std_error), bias + (today.bias or 0.0)]


class Unit:
    def __init__(self, plan: Plan, cache: TableCache | None, poll: Callable[[], None]) -> None:
        self.plan, self._cache, self._poll, self._computation = plan, cache, poll, pricing(plan, cache)
        if isinstance(self._computation, Replayable):
            self._computation.remember()
        self.today = self._run(self._computation)

    def _run(self, computation: Computation[Any, PriceResult]) -> PriceResult:
        while not computation.finished:
            self._poll()
            computation.advance()
        return computation.result()

    @property
    def is_vanilla(self) -> bool:
        product = self.plan.problem.request.product
        return product.type in ("european", "digital") and self.plan.method.type == "fourier"

    def _in_state(self, marks: Marks) -> Plan:
        request = self.plan.problem.request
        accuracy = request.accuracy.model_copy(update={"greek_tolerances": {}})
        moved = request.model_copy(
            update={"market": marks.market, "model": marks.model, "greeks": [], "accuracy": accuracy}
        )
        return plan_price(moved, todays_close=request.market.spot)

    def _shares_grids(self, plan: Plan) -> bool:
        """Whether it is today's recursion with nothing but the spot moved."""
        if not plan.method.type == self.plan.method.type == "recursion":
            return False
        ours, theirs, claim = self.plan.problem.request, plan.problem.request, plan.problem.claim
        return (
            not (claim.always or getattr(claim, "today", False))
            and type(claim) is type(self.plan.problem.claim)
            and ours.model == theirs.model
            and (ours.market.rate, ours.market.dividend_yield) == (theirs.market.rate, theirs.market.dividend_yield)
        )

    def revalue(self, states: Sequence[Marks]) -> Array:
        request, paired, moved, apart = self.plan.problem.request, {}, {}, {}
        for k, marks in enumerate(states):
            if marks.market is request.market and marks.model is request.model:
                continue
            plan = self._in_state(marks)
            if self._shares_grids(plan):
                moved[k] = plan
            elif (
                isinstance(other := pricing(plan, self._cache), Replayable)
                and plan.method.type == self.plan.method.type
            ):
                paired[k] = other
            else:
                apart[k] = self._run(other).price
        if moved:
            solved = at_other_spots([plan.problem for plan in moved.values()])
            for (k, plan), (values, errors) in zip(moved.items(), solved, strict=True):
                apart[k] = PriceReport(plan, ["recursion"]).headline(Figures(values, 0 * values, errors))
        replayed = self._replay(list(paired.values())) if paired else 0.0  # this may refine today's price
        price = self.today.price
        table = np.repeat([[0.0], [price.std_error], [price.bias or 0.0], [0.0], [0.0]], len(states), axis=1)
        table[:, list(paired)] = replayed
        for k, found in apart.items():
            table[:, k] = _apart(price, found.value, found.std_error, found.bias or 0.0)
        return table

    def _replay(self, others: list[Replayable]) -> Array:
        """Each state's bias is taken to be today's: they have the same levels and the same approximations."""
        today, tolerance = self._computation, self.plan.problem.tolerances.get("price", math.inf)
        assert isinstance(today, Replayable)
        replay = Replay(today, others, self._poll)
        while True:
            (changes, errors, change_errors), bias = replay.figures(), self.today.price.bias or 0.0
            shortfall = errors.max() ** 2 / max(tolerance**2 - bias**2, 0.25 * tolerance**2)
            if shortfall <= 1 or not self.today.converged:
                return np.array([changes, errors, bias + 0 * errors, change_errors, 2 * bias + 0 * errors])
            today.extend(min(1.02 * shortfall, 16))  # a state needs more paths than today did
            self.today = self._run(today)


class Underlying:
    """One underlying's marks, in every state."""

    def __init__(self, marks: Marks, states: list[Marks], cache: TableCache | None) -> None:
        self.marks, self.states, self._cache = marks, states, cache

    def unit(self, product: Any, greeks: list[str], accuracy: Accuracy, seed: int, poll: Callable[[], None]) -> Unit:
        marks = self.marks
        request = PriceRequest.model_construct(
            market=marks.market, model=marks.model, product=product, greeks=greeks, accuracy=accuracy, seed=seed
        )
        return Unit(plan_price(request), self._cache, poll)

    @cached_property
    def _markets(self) -> list[Market]:
        return [Market(marks.market) for marks in self.states]

    def revalue_vanillas(self, units: list[Unit]) -> list[Callable[[], Array]]:
        """States with one model share its transforms. An option that they leave too coarse is priced by itself."""
        claims = [claim for unit in units if isinstance(claim := unit.plan.problem.claim, Vanilla)]
        times, legs = np.array([claim.times[0] for claim in claims]), np.array([claim.leg for claim in claims]).T
        values, errors = np.zeros((2, len(self.states), len(units)))
        by_model: dict[Any, list[int]] = {}
        for k, marks in enumerate(self.states):
            by_model.setdefault(marks.model, []).append(k)
        for terms, group in by_model.items():
            model, size = model_of(terms), max(_BATCH // len(units), 1)
            for part in (group[start : start + size] for start in range(0, len(group), size)):
                growth = np.exp([self._markets[k].log_forward(times) for k in part]).ravel() / np.tile(
                    legs[2], len(part)
                )
                found, _ = Strikes(model, np.tile(times, len(part)), model.deviation(times.min()), 1)(
                    model, -np.log(growth)
                )
                discounts = [[self._markets[k].discount(time) for time in times] for k in part]
                values[part], errors[part] = (
                    np.reshape(found.of_legs(np.tile(legs, len(part)), growth), (2, len(part), -1)) * discounts
                )
        return [partial(self._finish, *each) for each in zip(units, values.T, errors.T, strict=True)]

    def _finish(self, unit: Unit, values: Array, errors: Array) -> Array:
        table, enough = (
            np.array(_apart(unit.today.price, values, 0 * errors, errors)),
            0.1 * unit.plan.problem.tolerances["price"],
        )
        alone = [k for k, marks in enumerate(self.states) if marks is self.marks or not errors[k] < enough]
        table[:, alone] = unit.revalue([self.states[k] for k in alone])
        return table
