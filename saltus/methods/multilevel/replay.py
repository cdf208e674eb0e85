"""Multilevel prices in other states of the world, each with the error of its change from today."""

from collections.abc import Sequence
from functools import cache, partial

from saltus.contracts.results import PriceResult
from saltus.methods.core.method import Pricing
from saltus.methods.multilevel.driver import Multilevel
from saltus.methods.multilevel.paired_levels import change_error
from saltus.methods.simulation.run.replay import Replayed


def paired_with_bases(simulations: Sequence[Pricing], bases: Sequence[Pricing | None]) -> list[Pricing]:
    """Returns the simulations, with each whose base is multilevel too made to measure its change from that."""
    todays_levels = cache(Multilevel.price_levels)

    def measure_change(today: Multilevel[PriceResult], state: Multilevel[PriceResult]) -> float:
        state.run()
        return change_error(todays_levels(today), state.price_levels())

    return [
        Replayed(own, partial(measure_change, base, own))
        if isinstance(base, Multilevel) and isinstance(own, Multilevel)
        else own
        for own, base in zip(simulations, bases, strict=True)
    ]
