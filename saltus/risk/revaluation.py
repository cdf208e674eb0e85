"""One unit of each of a few trades on one underlying, today and in every other state of the world."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.contracts.products import AnyProduct
from saltus.contracts.results import PriceResult
from saltus.laws.cache import TableStore
from saltus.methods.forwards import Solution
from saltus.methods.method import Pricing
from saltus.methods.problem import PRICE
from saltus.methods.replay import Replayed, Simulation
from saltus.methods.start import start_pricings
from saltus.numerics.arrays import Array
from saltus.planning.price import Question, plan_trade
from saltus.planning.risk import Worlds
from saltus.products import product_of, resolve

_DOUBTS = ("not_converged", "infinite_variance")  # the warnings of a state that cast doubt on the run's figures


class StateFigures(NamedTuple):
    """Of a position or a book. Each array has an entry for each state."""

    pnl: Array
    value_variance: Array
    value_bias: Array
    pnl_variance: Array
    pnl_bias: Array

    def times(self, quantity: float) -> "StateFigures":
        """Returns the figures of this many units."""
        size = abs(quantity)
        return StateFigures(
            quantity * self.pnl,
            size**2 * self.value_variance,
            size * self.value_bias,
            size**2 * self.pnl_variance,
            size * self.pnl_bias,
        )


class Unit:
    """One unit of a trade. Making it values it today, as a single price would."""

    def __init__(self, terms: AnyProduct, worlds: Worlds, question: Question, tables: TableStore) -> None:
        self._terms = terms
        self._worlds = worlds
        self._tables = tables
        self.plan = plan_trade(resolve(terms, worlds.today.market), worlds.today, question)
        self.keeps_its_claim = product_of(terms).reads_one_price and not self.plan.cash_flows
        """Whether it is the same claim, and nothing else, in every state."""
        # A default tolerance follows the spot, but every state is held to today's.
        tolerance = self.plan.problem.goal.tolerances.get(PRICE)
        accuracy = question.accuracy.model_copy(update={"tolerance": tolerance, "greek_tolerances": {}})
        self._price_alone = question._replace(greeks=(), accuracy=accuracy)

        (self._today,) = start_pricings([self.plan], tables)
        if isinstance(self._today, Simulation) and worlds.states:
            self._today.expect_replay()
        self._result = self._today.run()

    def _start(self, places: Sequence[int]) -> list[Pricing]:
        """Starts these states together, so that they share transforms, grids and random numbers."""
        worlds = [self._worlds.states[place] for place in places]
        plans = [plan_trade(resolve(self._terms, world.market), world, self._price_alone) for world in worlds]
        return start_pricings(plans, self._tables, bases=[self._today for _ in plans])

    def revalue(self, known: Solution, state_count: int) -> tuple[PriceResult, StateFigures]:
        """Returns its result today, with the states' warnings too, and its figures in the states.

        `known` has an entry for each of the worlds' states. Those that are NaN are valued here.
        """
        moved = np.array(list(self._worlds.states), dtype=int)
        values, biases = np.array(known)
        variances = np.zeros(len(moved))
        replay_variances: dict[int, float] = {}
        doubts = []
        unknown = np.flatnonzero(np.isnan(values)).tolist()
        for rank, pricing in zip(unknown, self._start(moved[unknown].tolist()), strict=True):
            result = pricing.run()
            values[rank] = result.price.value
            variances[rank] = result.price.std_error**2
            biases[rank] = result.price.bias or 0.0
            doubts += [notice for notice in result.warnings if notice.code in _DOUBTS]
            if isinstance(pricing, Replayed):
                replay_variances[rank] = pricing.change_error**2

        result = self._today.result() if replay_variances else self._result  # a replay may have given it more paths
        today, bias_today = result.price, result.price.bias or 0.0
        figures = StateFigures(*np.zeros((len(StateFigures._fields), state_count)))
        figures.value_variance[:] = today.std_error**2
        figures.value_bias[:] = bias_today
        figures.value_variance[moved] = variances
        figures.value_bias[moved] = biases
        figures.pnl[moved] = values - today.value
        figures.pnl_bias[moved] = biases + bias_today
        figures.pnl_variance[moved] = variances + today.std_error**2
        for rank, variance in replay_variances.items():
            figures.pnl_variance[moved[rank]] = variance
        if doubts:
            by_code = {notice.code: notice for notice in result.warnings + doubts}
            result = result.model_copy(update={"warnings": list(by_code.values())})
        return result, figures


def quick_prices(units: Sequence[Unit], worlds: Worlds) -> dict[Unit, Solution]:
    """Returns each unit's price in the worlds' states where its method gives that with no plan, and NaN elsewhere."""
    states = list(worlds.states.values())
    prices = dict.fromkeys(units, Solution(*np.full((2, len(states)), np.nan)))
    units_of_method = defaultdict(list)
    for unit in units:
        if unit.keeps_its_claim and states:
            units_of_method[unit.plan.method].append(unit)
    for method, own in units_of_method.items():
        values, errors = method.prices_in_worlds([unit.plan.problem for unit in own], states)
        prices.update(zip(own, map(Solution, values, errors), strict=True))
    return prices
