"""Multilevel prices in other states of the world, each with the error of its change from today."""

from collections.abc import Sequence
from functools import cache, partial

from saltus.contracts.results import PriceResult
from saltus.methods.core.method import Pricing
from saltus.methods.core.problem import PRICE
from saltus.methods.multilevel.driver import Multilevel
from saltus.methods.simulation.run.replay import Replayed
from saltus.methods.simulation.run.weighted_sums import std_error_of_means

_MOST_PAIRS = 4096  # of a level, that are drawn again for each state. A value at risk has hundreds of states


def paired_with_bases(simulations: Sequence[Pricing], bases: Sequence[Pricing | None]) -> list[Pricing]:
    """Returns the simulations, with each whose base is multilevel too made to measure its change from that."""
    todays_levels = cache(Multilevel.sample_means)

    def measure_change(today: Multilevel[PriceResult], state: Multilevel[PriceResult]) -> float:
        state.run()
        terms = [(level, -1.0) for level in todays_levels(today, PRICE)]
        return std_error_of_means([*terms, *((level, 1.0) for level in state.sample_means(PRICE))], _MOST_PAIRS)

    return [
        Replayed(own, partial(measure_change, base, own))
        if isinstance(base, Multilevel) and isinstance(own, Multilevel)
        else own
        for own, base in zip(simulations, bases, strict=True)
    ]
