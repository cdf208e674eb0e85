"""Baskets in a run's totals. A value stays under its basket's name, and the Greeks of members and pairs go to those."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from saltus.contracts.results import ByPair, ByUnderlying, Estimate, by_whose
from saltus.contracts.risk_figures import Exposure, ScenarioExposure
from saltus.risk.figures import total

_Exposure = TypeVar("_Exposure", Exposure, ScenarioExposure)


def with_members_greeks(
    exposures: Mapping[str, _Exposure],
    baskets: Iterable[tuple[str, ByUnderlying]],
    rates: Mapping[str, float],
    empty: Callable[[str], _Exposure],
) -> dict[str, _Exposure]:
    """Returns the exposures with each member's Greeks moved from its baskets to itself, in its own currency.

    Each of `baskets` is a basket's name and some Greeks of its members. `empty` gives the exposure of one with no trades.
    """
    terms: dict[str, dict[str, list[tuple[Estimate, float]]]] = defaultdict(lambda: defaultdict(list))
    moved: dict[str, set[str]] = defaultdict(set)
    for basket, by_underlying in baskets:
        for member, greeks in by_underlying.items():
            moved[basket].update(greeks)
            for name, estimate in greeks.items():
                terms[member][name].append((estimate, rates[basket] / rates[member]))
    found = dict(exposures)
    for basket, names in moved.items():
        kept = {name: each for name, each in found[basket].greeks.items() if name not in names}
        found[basket] = found[basket].model_copy(update={"greeks": kept})
    for member, by_name in terms.items():
        own = found.get(member) or empty(member)
        for name in by_name.keys() & own.greeks.keys():
            by_name[name].append((own.greeks[name], 1.0))
        sums = {name: total(parts) for name, parts in by_name.items()}
        found[member] = own.model_copy(update={"greeks": own.greeks | sums})
    return dict(sorted(found.items())) if terms else found


def summed_pairs(baskets: Iterable[tuple[ByPair, float]]) -> ByPair:
    """Returns the sums of some Greeks by pair, each times its rate."""
    terms = defaultdict(list)
    for own, rate in baskets:
        for first, row in own.items():
            for second, greeks in row.items():
                for name, estimate in greeks.items():
                    terms[first, second, name].append((estimate, rate))
    by_pair: ByPair = by_whose((key, total(parts)) for key, parts in terms.items()).get("by_pair", {})
    return by_pair
