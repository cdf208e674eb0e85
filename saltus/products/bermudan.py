"""Bermudan options, and the American as their limit."""

from dataclasses import dataclass, replace

import numpy as np

from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.products.base import TODAY, Aged, Claim, Trade, ending_at, schedule_times
from saltus.products.vanilla import Leg, terminal


@dataclass(frozen=True, eq=False)
class Exercise(Claim):
    """Pays the leg at whichever of its times the holder chooses."""

    leg: Leg
    today: bool

    @property
    def growth(self) -> Array | None:
        return np.ones(len(self.times)) if self.leg.side > 0 else None

    def on_dates(self, count: int) -> Claim:
        return replace(self, times=self.times[-1] * np.arange(1, count + 1) / count, always=False)


def bermudan(product: Aged, market: Market) -> Trade:
    today, times = schedule_times(product.exercise, product.maturity, "exercise")
    leg = Leg.option(product.right, product.strike)
    if product.maturity <= TODAY:
        return terminal(leg, product.maturity, market)
    return Trade(Exercise(ending_at(times, product.maturity), leg, today > 0, always=product.exercise == "continuous"))
