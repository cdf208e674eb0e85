"""Options on one price, valued as columns: one plan serves all that are alike, so each costs microseconds.

A trade that cannot be valued so, or not accurately enough, is left out. Its caller then plans it like any other.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from saltus.batch.failures import attempt
from saltus.claims.claim import Claim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.bulk import in_bulk
from saltus.contracts.products import AnyProduct
from saltus.errors import InvalidRequest
from saltus.market import Market
from saltus.market.bump import bump
from saltus.market.factors import Kind, RiskFactor
from saltus.market.named_greeks import DESK_GREEKS, IN_IMPLIED_VOLATILITY, MINIMUM_VARIANCE_DELTA
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.method import Plan
from saltus.methods.core.problem import PRICE, OnePriceOptions
from saltus.numerics.arrays import Array
from saltus.planning.price import BASIS_POINT, Question, plan_trade
from saltus.products import life_of, product_of, resolve

_OF_TOLERANCE = 0.1  # a larger error sends an option to a contour of its own
# And so does one above this share of the figure, or of a hundredth of its size at the money.
_PRECISION, _SMALL_FIGURE = 1e-6, 0.01
_OF_DIFFERENCES = 100  # vanna and volga lose two digits to their bumps, on any contour
# Where the method refines: a Greek's error, as a share of it or of a small one; and that of a price, over its tolerance.
_USABLE, _SMALL_GREEK, _FOR_INTERPOLATING = 0.005, 0.1, 0.25


class Columns(NamedTuple):
    """Some trades' figures. The arrays have a row for each trade, and a column for its price and each Greek reported."""

    places: list[int]
    """Among the trades that were given."""
    plan: Plan
    """That of one of them. The rest differ only in their payoffs and their dates."""
    options: OnePriceOptions
    values: Array
    biases: Array
    tolerances: Array
    """Of each price."""

    def estimates(self) -> list[list[dict[str, Any]]]:
        """Returns the fields of an `Estimate` for each figure."""
        estimator = self.plan.method.name
        return [
            [
                {"value": value, "std_error": 0.0, "bias": bias, "estimator": estimator}
                for value, bias in zip(*own, strict=True)
            ]
            for own in zip((self.values + 0.0).tolist(), self.biases.tolist(), strict=True)
        ]

    def prices_in(self, worlds: Sequence[World]) -> Solution:
        """Returns each trade's price in each of these worlds of the same day, or NaN where it is not accurate enough."""
        values, errors = self.where_accurate(self._prices(worlds, 1.0))
        values[:, [_has_warnings(self.plan, self.options, world) for world in worlds]] = np.nan
        return Solution(values, errors)

    def _prices(self, worlds: Sequence[World], share: float) -> Solution:
        values, errors = self.plan.method.value_options(
            self.options, worlds, (), lambda _: share * self.tolerances[:, None]
        )
        return Solution(values[:, :, 0].T, errors[:, :, 0].T)

    def prices_at(self, world: World, multiples: Array) -> Solution:
        """Returns each trade's price, however accurate, at each of these multiples of a world's spot.

        Where prices scale with the forward, each is today's price of an option on so many more shares.
        """
        if not self.plan.problem.scales_with_spot:
            spot = RiskFactor(Kind.SPOT)
            return self._prices(
                [bump(world, spot, each - 1, relative=True) for each in multiples.tolist()], _FOR_INTERPOLATING
            )
        market, (payoffs, maturities, payment_times) = world.only.market, self.options
        scales = market.forward_multiples(maturities[:, None], multiples)
        cash, units, strikes, sides, *times = np.array([*payoffs, maturities, payment_times])[:, :, None]
        rows = [cash, units * scales, strikes / scales, sides, *times]
        options = OnePriceOptions.of(np.reshape(np.broadcast_arrays(*rows), (len(rows), -1)))
        solution = self.plan.method.value_options(options, [world], (), np.zeros_like)
        return Solution(*np.reshape(solution, (2, *scales.shape)))

    def where_accurate(self, prices: Solution) -> Solution:
        """Returns prices that have a row for each trade, with NaN for those that are not accurate enough."""
        values, errors = prices
        return Solution(
            np.where(errors < _share_of_tolerance(self.plan) * self.tolerances[:, None], values, np.nan), errors
        )

    def only(self, ranks: Array) -> "Columns":
        """Returns the columns of some of the trades, by their ranks among these."""
        table = np.array([*self.options.payoffs, self.options.maturities, self.options.payment_times])
        places, options = [self.places[rank] for rank in ranks], OnePriceOptions.of(table[:, ranks])
        return Columns(places, self.plan, options, self.values[ranks], self.biases[ranks], self.tolerances[ranks])


def _share_of_tolerance(plan: Plan) -> float:
    return 1.0 if plan.method.refines_columns else _OF_TOLERANCE


def _has_warnings(plan: Plan, options: OnePriceOptions, world: World) -> bool:
    """Returns whether a surface is not met. Each option then needs a result of its own, to say so."""
    longest = Claim(options.maturities.max(keepdims=True))
    return world.only.market.has_surface and bool(
        plan.method.warnings_once_run(replace(plan.problem, claim=longest, world=world))
    )


class _Dates(NamedTuple):
    """When some options mature and pay, in years, and what they must share with any that are valued beside them."""

    times: tuple[float, float]
    group: Hashable


def _dates_of(terms: AnyProduct, market: Market, is_by_dates: bool) -> _Dates | None:
    """Returns None for an option that is not live, or whose dates or dividends are refused."""
    try:
        life = life_of(terms, market)
        own, times = market.until(life.maturity), (life.maturity, life.payment)
    except InvalidRequest:
        return None
    return None if life.matures_today else _Dates(times, times if is_by_dates else (own, own.drops_by(life.maturity)))


@in_bulk()
def value_in_columns(products: Sequence[AnyProduct], world: World, question: Question) -> list[Columns]:
    """Returns the figures of those of the trades that can be valued as columns."""
    if MINIMUM_VARIANCE_DELTA in question.greeks or world.dependence:
        return []
    # A Greek's direction depends on the cash dividends before the maturity, and some on the dates themselves.
    names = {DESK_GREEKS[name].greek if name in DESK_GREEKS else name for name in question.greeks}
    market = world.only.market
    is_by_dates = bool(question.buckets) or not (market.has_surface or names.isdisjoint(IN_IMPLIED_VOLATILITY))
    dates_of: dict[Hashable, _Dates | None] = {}
    rows_of_group: dict[Hashable, dict[int, tuple[float, ...]]] = defaultdict(dict)
    for place, terms in enumerate(products):
        payoff_of, fields = product_of(terms).option, vars(terms)
        if payoff_of and not (fields["basket"] or fields["funding_spread"]):
            if (stated := (fields["maturity"], fields["expiry_time"], fields["payment_date"])) not in dates_of:
                dates_of[stated] = _dates_of(terms, market, is_by_dates)
            if dates := dates_of[stated]:
                rows_of_group[dates.group][place] = payoff_of(terms) + dates.times
    found = [attempt(_valued, rows, products[next(iter(rows))], world, question) for rows in rows_of_group.values()]
    return [columns for columns in found if isinstance(columns, Columns) and columns.places]


def _valued(rows: dict[int, tuple[float, ...]], first: AnyProduct, world: World, question: Question) -> Columns:
    plan = plan_trade(resolve(first, world), world, question)
    problem, spot = plan.problem, world.only.market.spot
    table = np.fromiter(chain.from_iterable(rows.values()), float).reshape(len(rows), -1).T
    options = OnePriceOptions.of(table)
    notionals, share = _notionals(options.payoffs, spot), _share_of_tolerance(plan)
    tolerances = np.tile([problem.goal.tolerances.get(name, np.inf) for name in problem.outputs], (len(rows), 1))
    tolerances[:, problem.outputs.index(PRICE)] = question.accuracy.tolerance or BASIS_POINT * notionals
    sizes = np.outer(notionals, [1.0, *(spot ** -(greek.in_spot * greek.order) for greek in problem.greeks)])
    of_order = [1.0, *(_OF_DIFFERENCES if greek.second and not greek.in_spot else 1.0 for greek in problem.greeks)]

    def wanted(values: Array) -> Array:
        if plan.method.refines_columns:
            return np.where(
                np.isfinite(tolerances), tolerances, _USABLE * np.maximum(np.abs(values), _SMALL_GREEK * sizes)
            )
        return np.asarray(
            np.minimum(share * tolerances, _PRECISION * np.maximum(np.abs(values), _SMALL_FIGURE * sizes) * of_order)
        )

    (values,), (errors,) = plan.method.value_options(options, [world], problem.greeks, wanted)
    outputs = dict(zip(problem.outputs, values.T, strict=True))
    reported = np.zeros((2, len(rows), 1 + len(plan.reported)))
    reported[:, :, 0] = values[:, 0], errors[:, 0]
    is_too_rough = np.zeros(len(rows), dtype=bool)
    for column, each in enumerate(plan.reported, start=1):
        if each.of:
            output = problem.outputs.index(each.of)
            bias = errors[:, output] + each.added_bias(outputs)
            reported[:, :, column] = each.factor * values[:, output], each.factor * bias
            is_too_rough |= bias > share * problem.goal.tolerances.get(each.of, np.inf)

    is_too_rough |= _has_warnings(plan, options, world)
    is_served = (errors < wanted(values)).all(1) & np.isfinite(values).all(1) & ~is_too_rough
    return Columns(
        places=np.array(list(rows))[is_served].tolist(),
        plan=plan,
        options=OnePriceOptions.of(table[:, is_served]),
        values=reported[0, is_served],
        biases=reported[1, is_served],
        tolerances=tolerances[is_served, 0],
    )


def _notionals(payoffs: StrikePayoff, spot: float) -> Array:
    """Returns the spot for a call or a put, and for a digital what it would pay there."""
    return np.where(payoffs.jump == 0, spot, payoffs.cash + payoffs.units * spot)
