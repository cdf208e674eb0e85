"""From plans to computations. A single price and a risk run both come through here."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from saltus.laws.cache import TableStore
from saltus.methods.core.method import Method, Plan, Pricing


def start_pricings(
    plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None] | None = None
) -> list[Pricing]:
    """Returns a computation for each plan, in order. Each method is given all its plans at once, to share work."""
    bases = bases or [None] * len(plans)
    places: dict[Method[Any], list[int]] = defaultdict(list)
    for place, plan in enumerate(plans):
        places[plan.method].append(place)
    pricings: dict[int, Pricing] = {}
    for method, own in places.items():
        started = method.start([plans[place] for place in own], tables, [bases[place] for place in own])
        pricings.update(zip(own, started, strict=True))
    return [pricings[place] for place in range(len(plans))]
