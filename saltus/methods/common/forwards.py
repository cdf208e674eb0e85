"""The value and the Greeks of amounts that are linear in the price, which need no model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.claims.linear import Linear
from saltus.market import TODAY, Market
from saltus.market.greeks import Greek
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON

_ROUNDING = 16 * EPSILON  # of a term that is a few products and an exponential


class Solution(NamedTuple):
    """Outputs that were found with no paths. Each array has the price, and then each Greek."""

    values: Array
    errors: Array


def sum_of(terms: list[float]) -> Solution:
    """Returns the price that these terms add up to."""
    return Solution(np.array([sum(terms)]), np.array([_ROUNDING * sum(map(abs, terms))]))


def linear_outputs(
    amount: Linear, payment_time: float, market: Market, greeks: Sequence[Greek], of_modelled_price: bool = False
) -> Solution:
    """Returns the outputs of a linear amount, in money of the time at which it is paid."""
    if not (greeks or len(amount.times)):
        return sum_of([amount.cash])
    holdings = amount.units * np.exp(market.log_growth(amount.times)) * market.modelled_spot
    mapped_units = 0 * amount.units if of_modelled_price else amount.units
    price_terms = np.concatenate([holdings, mapped_units * market.mean_offsets(amount.times), [amount.cash]])
    terms = [price_terms]
    for greek in greeks:
        if greek.second:
            terms.append(0 * price_terms)
            continue
        # A price that is read today moves with the spot, but no longer with the rates or the time.
        moves = (amount.times > TODAY) | greek.in_spot
        in_holdings = moves * holdings * greek.log_forward_slopes(amount.times)
        in_map = moves * mapped_units * market.mean_offsets(amount.times, greek)
        in_discount = (payment_time > TODAY) * greek.log_discount_slopes(payment_time) * price_terms
        terms.append(in_discount + np.concatenate([in_holdings, in_map, [0.0]]))
    return Solution(np.sum(terms, axis=1), _ROUNDING * np.abs(terms).sum(1))
