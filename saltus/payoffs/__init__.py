"""The claims' kernels. One file a family, as in `saltus.products`."""

from typing import Any

from saltus.payoffs.asian import AveragePayoff
from saltus.payoffs.barrier import GatePayoff
from saltus.payoffs.base import Payoff
from saltus.payoffs.basket import BasketPayoff
from saltus.payoffs.lookback import ExtremePayoff
from saltus.payoffs.vanilla import VanillaPayoff
from saltus.products.asian import Average
from saltus.products.barrier import Gate
from saltus.products.base import Claim
from saltus.products.controls import Basket
from saltus.products.lookback import Extreme
from saltus.products.vanilla import Vanilla

_PAYOFFS: dict[type[Claim], type[Payoff[Any]]] = {
    Vanilla: VanillaPayoff,
    Average: AveragePayoff,
    Basket: BasketPayoff,
    Gate: GatePayoff,
    Extreme: ExtremePayoff,
}


def payoff_of(claim: Claim) -> Payoff[Any]:
    return _PAYOFFS[type(claim)](claim)
