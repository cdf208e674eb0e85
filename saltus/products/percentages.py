"""Terms that are shares, but are so large that they can only have been written as percentages."""

from saltus.contracts.products import AnyProduct
from saltus.contracts.scripts import Script
from saltus.products.script.built_in import BUILT_IN

_LEAST_PERCENTAGE = {
    "autocallable": {"autocall": 10, "coupon": 1, "coupon_barrier": 10, "knock_in": 10},
    "cliquet": {"local_floor": 2, "local_cap": 2, "global_floor": 5, "global_cap": 5},
    "forward_start": {"moneyness": 10},
    "variance_swap": {"strike": 5, "cap": 10},
}
"""By product and field. As a share, this is far beyond any term sheet's."""

_OF_BUILT_IN_TEMPLATES = _LEAST_PERCENTAGE["autocallable"] | dict.fromkeys(
    ("conversion", "low", "high", "cap", "participation"), 10
)

_NEVER = 500  # no percentage is so large: it is a level or a bound that is meant to be out of reach


def percentage_fault(terms: AnyProduct) -> tuple[str, str] | None:
    """Returns the first such field and the cure, if there is one."""
    shares = [(field, getattr(terms, field), least) for field, least in _LEAST_PERCENTAGE.get(terms.type, {}).items()]
    if isinstance(terms, Script) and terms.template in BUILT_IN:
        shares = [(f"terms.{name}", terms.terms.get(name), least) for name, least in _OF_BUILT_IN_TEMPLATES.items()]
    for field, given, least in shares:
        for size in given if isinstance(given, list) else [given]:
            if least <= abs(size or 0) < _NEVER:
                return field, f"As a share, {size:g} is {size:,.0%}: write {size:g}% as {size / 100:g}"
    return None
