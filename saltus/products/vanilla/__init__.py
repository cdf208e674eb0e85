"""Europeans, digitals and forward starts."""

from saltus.contracts.products import Digital, European, ForwardStart
from saltus.products.product import Product, needs_positive_level
from saltus.products.vanilla.resolve import (
    digital_payoff,
    european_payoff,
    resolve_digital,
    resolve_european,
    resolve_forward_start,
)

PRODUCTS = (
    Product(
        "european",
        resolve_european,
        examples={"european": European(right="call", strike=100.0, maturity=1.0)},
        option=european_payoff,
        price_fields=("strike",),
    ),
    Product(
        "digital",
        resolve_digital,
        examples={"digital": Digital(right="call", strike=100.0, maturity=1.0)},
        option=digital_payoff,
        price_fields=("strike",),
        is_per_share=lambda terms: terms.pays == "asset",
    ),
    Product(
        "forward_start",
        resolve_forward_start,
        examples={"forward_start": ForwardStart(right="call", reset=0.5, moneyness=1.0, maturity=1.0)},
        time_fields=("maturity", "reset"),
        price_fields=("reset_spot",),
        why_not_on_level=needs_positive_level,
    ),
)
