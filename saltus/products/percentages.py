"""Terms that are shares, but are so large that they were probably written as percentages."""

from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Notice

_SUSPECT_FROM = {
    "autocallable": {"autocall": 10, "coupon": 1, "coupon_barrier": 10, "knock_in": 10},
    "cliquet": {"local_floor": 2, "local_cap": 2, "global_floor": 5, "global_cap": 5},
    "forward_start": {"moneyness": 10},
    "variance_swap": {"strike": 5, "cap": 10},
}
"""By product and field. Such a size is not refused, since it is also a way to say "never" or "always"."""


def percentage_warnings(terms: AnyProduct) -> tuple[Notice, ...]:
    """Returns a warning that names the suspect terms, if there are any."""
    suspects = []
    for field, limit in _SUSPECT_FROM.get(terms.type, {}).items():
        given = getattr(terms, field)
        if any(abs(size or 0) >= limit for size in (given if isinstance(given, list) else [given])):
            suspects.append(field)
    if not suspects:
        return ()
    message = f"These are taken as they stand, but look like percentages: {', '.join(suspects)}. Write 80% as 0.8."
    return (Notice(code="looks_like_percent", message=message),)
