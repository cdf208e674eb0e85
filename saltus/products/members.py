"""Which underlyings a product reads, and the basket that stands for them."""

from collections.abc import Collection

from saltus.contracts.base import suggestion
from saltus.contracts.baskets import Basket
from saltus.contracts.products import AnyProduct
from saltus.errors import refusal
from saltus.market.level import LevelMarket
from saltus.products.product import Product

_FAR_ABOVE = 20  # times the level
_NEVER = 1e6  # a level that is meant to be out of reach


def basket_of(terms: AnyProduct) -> Basket | None:
    basket: Basket | None = vars(terms).get("basket")
    return basket


def on_members(product: Product[AnyProduct], terms: AnyProduct, names: Collection[str], own: str | None) -> AnyProduct:
    """Returns the terms with a basket that names its members, or refuses them.

    `names` are all the underlyings that there are. Where the terms have no basket, their price is that of `own`.
    """
    basket, named = basket_of(terms), product.underlyings_named(terms)
    if "basket" not in type(terms).model_fields:
        raise refusal("product.type", f"{terms.type} is on one underlying, in its own currency: give only that one")
    if basket is None and own is None and (product.reads_own_price(terms) or not named):
        cure = 'give a basket, such as {"take": "worst"}, or give only the one that it is on'
        raise refusal("product.basket", f"There are several underlyings, so say what price the product reads: {cure}")
    if basket is None:
        basket = Basket.model_construct(take="sum", weights={named[0] if own is None else own: 1.0})
    elif not basket.members:
        basket = basket.model_copy(update={"weights": dict.fromkeys(names, 1.0)})
    if fault := product.why_not_on_level(terms, basket):
        raise refusal(f"product.{fault[0]}", fault[1])
    return terms.model_copy(update={"basket": basket})


def check_levels(product: Product[AnyProduct], terms: AnyProduct, market: LevelMarket) -> None:
    """Refuses a strike or a barrier that can only be a price or a percentage, where the basket is of performances."""
    basket = market.basket
    if basket.initial.keys() != set(basket.members):
        return
    at_the_start = (
        sum(abs(basket.weights.get(name, 1.0)) for name in basket.members)
        if basket.take == "sum"
        else max(basket.weights.values(), default=1.0)
    )
    for field in (each for each in product.price_fields if each != "rebate"):
        value = getattr(terms, field)
        if isinstance(value, float) and _FAR_ABOVE * max(at_the_start, market.size) < value < _NEVER:
            cure = "Its members are divided by their initial prices, so write 65% of those as 0.65"
            raise refusal(f"product.{field}", f"It is {value:g}, and the basket's level is {market.spot:.3g}. {cure}")


def check_members(product: Product[AnyProduct], terms: AnyProduct, names: Collection[str]) -> None:
    """Refuses terms that read an underlying which is not among these."""
    basket = basket_of(terms) or Basket(take="sum")
    read = {
        "events": product.underlyings_named(terms),
        "basket.weights": basket.weights,
        "basket.initial": basket.initial,
    }
    for field, name in ((field, name) for field, own in read.items() for name in own if name not in names):
        folded = {each.casefold(): each for each in names}
        guess = f"Did you mean {folded[name.casefold()]}? " if name.casefold() in folded else suggestion(name, names)
        cure = f"{guess}Check its spelling and letter case, or add its marks to underlyings"
        raise refusal(f"product.{field}", f"There are no marks for {name[:60]!r}. {cure}")
