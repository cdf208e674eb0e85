"""Products on the returns from one date to the next: cliquets, and variance and volatility swaps."""

from saltus.contracts.baskets import Basket
from saltus.contracts.products import Cliquet, VarianceSwap
from saltus.products.product import Product, needs_positive_level
from saltus.products.returns.resolve import resolve_cliquet, resolve_variance_swap

_CLIQUET = Cliquet(maturity=1.0, resets=3, local_floor=-0.05, local_cap=0.08, amount=100.0)
_SWAP = VarianceSwap(maturity=1.0, observations=4, annualisation=4.0, strike=0.1, amount=100.0)


def _why_no_swap_on_level(terms: VarianceSwap, basket: Basket) -> tuple[str, str] | None:
    if terms.dividend_adjusted:
        return "dividend_adjusted", "A basket's level has no dividends of its own: remove it"
    return needs_positive_level(terms, basket)


PRODUCTS = (
    Product(
        "cliquet",
        resolve_cliquet,
        examples={
            "cliquet": _CLIQUET.model_copy(update={"global_floor": 0.0}),
            "cliquet with no global bound": _CLIQUET,
        },
        schedule_fields=("resets",),
        why_not_on_level=needs_positive_level,
        is_per_share=lambda terms: False,
        may_cost_less_than_nothing=True,
        needs_start_date=lambda terms: True,
    ),
    Product(
        "variance_swap",
        resolve_variance_swap,
        examples={"variance_swap": _SWAP, "volatility swap": _SWAP.model_copy(update={"on": "volatility"})},
        schedule_fields=("observations",),
        why_not_on_level=_why_no_swap_on_level,
        is_per_share=lambda terms: False,
        may_cost_less_than_nothing=True,
        needs_start_date=lambda terms: True,
    ),
)
