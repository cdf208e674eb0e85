"""One unit of each of a few trades on one underlying, today and in every other state of the world."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saltus.contracts.products import AnyProduct
from saltus.contracts.results import PriceResult
from saltus.laws.cache import TableStore
from saltus.methods.method import Plan, Pricing
from saltus.methods.problem import PRICE
from saltus.methods.replay import Replayed, Simulation
from saltus.methods.start import start_pricings
from saltus.numerics.arrays import Array
from saltus.planning.price import Question, plan_trade
from saltus.planning.risk import Worlds
from saltus.products import resolve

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


@dataclass(frozen=True, eq=False)
class Unit:
    """One unit of a trade, which has been valued today and planned in the other states."""

    today: Pricing
    plans: dict[int, Plan]
    """By the place of their state. A state in which nothing has moved has none."""


def value_today(
    terms: AnyProduct, worlds: Worlds, question: Question, tables: TableStore, poll: Callable[[], None]
) -> Unit:
    """Values a trade as a single price would, and plans its price alone in each state."""
    plan = plan_trade(resolve(terms, worlds.today.market), worlds.today, question)
    (today,) = start_pricings([plan], tables)
    if isinstance(today, Simulation) and any(worlds.states):
        today.expect_replay()
    today.poll = poll
    today.run()
    # A default tolerance follows the spot, but every state is held to today's.
    tolerances = {"tolerance": plan.problem.goal.tolerances.get(PRICE), "greek_tolerances": {}}
    price_alone = question._replace(greeks=(), accuracy=question.accuracy.model_copy(update=tolerances))
    plans = {
        place: plan_trade(resolve(terms, world.market), world, price_alone)
        for place, world in enumerate(worlds.states)
        if world
    }
    return Unit(today, plans)


def start_states(units: Sequence[Unit], tables: TableStore) -> list[dict[int, Pricing]]:
    """Starts every state of these units together, so that they share transforms, grids and random numbers."""
    plans = [plan for unit in units for plan in unit.plans.values()]
    bases = [unit.today for unit in units for _ in unit.plans]
    pricings = iter(start_pricings(plans, tables, bases))
    return [{place: next(pricings) for place in unit.plans} for unit in units]


def revalue(unit: Unit, states: dict[int, Pricing], state_count: int) -> tuple[PriceResult, StateFigures]:
    """Runs a unit's states. Returns its result today, with their warnings too, and its figures in them."""
    prices, warnings = {}, []
    for place, pricing in states.items():
        pricing.poll = unit.today.poll
        in_state = pricing.run()
        prices[place] = in_state.price
        warnings += [notice for notice in in_state.warnings if notice.code in _DOUBTS]
    result = unit.today.result()  # only now, as a replay may have given it more paths
    if warnings:
        by_code = {notice.code: notice for notice in result.warnings + warnings}
        result = result.model_copy(update={"warnings": list(by_code.values())})
    today, bias_today = result.price, result.price.bias or 0.0

    figures = StateFigures(*np.zeros((len(StateFigures._fields), state_count)))
    figures.value_variance[:] = today.std_error**2
    figures.value_bias[:] = bias_today
    for place, price in prices.items():
        pricing = states[place]
        figures.pnl[place] = price.value - today.value
        figures.value_variance[place] = price.std_error**2
        figures.value_bias[place] = price.bias or 0.0
        figures.pnl_bias[place] = (price.bias or 0.0) + bias_today
        if isinstance(pricing, Replayed):
            figures.pnl_variance[place] = pricing.change_error**2
        else:
            figures.pnl_variance[place] = price.std_error**2 + today.std_error**2
    return result, figures
