"""Claims of known value that move with a given one. None of them is that claim."""

import math
from dataclasses import dataclass

import numpy as np

from saltus.numerics.arrays import Array
from saltus.products.asian import Average
from saltus.products.barrier import Gate
from saltus.products.base import Claim
from saltus.products.lookback import Extreme
from saltus.products.vanilla import Leg, Vanilla


@dataclass(frozen=True, eq=False)
class Basket(Claim):
    """Pays Σ units[i]·Sᵢ: forwards."""

    units: Array

    @property
    def growth(self) -> Array:
        return np.ones(len(self.times))


def controls_for(claim: Claim, spot: float) -> list[Claim]:
    """Options are taken as puts, which are bounded. With the forward beside them, they span the calls."""
    count = len(claim.times)
    last, mean, none = np.eye(1, count, count - 1)[0], np.full(count, 1 / count), np.zeros(count)

    def on(weights: Array, leg: Leg) -> Claim:
        return Vanilla(claim.times, leg, weights, none)

    forward = Basket(claim.times, last)
    match claim:
        case Average() if count > 1:
            level = claim.strike / (claim.weight * count)
            whole = on(mean, Leg.option("call", 1e-12 * spot))
            return [Basket(claim.times, mean), whole, on(mean, Leg.option("put", level))]
        case Gate() if claim.always:
            levels = [claim.barrier, math.sqrt(claim.barrier * spot), claim.leg.strike if claim.leg.units else spot]
            return [
                on(last, Leg(1.0, 0.0, claim.barrier, -1.0)),
                *(on(last, Leg.option("put", each)) for each in levels),
            ]
        case Extreme() if claim.always:
            return [forward, on(last, Leg.option("put", claim.start))]
        case Gate() if count > 1:
            at_barrier = [Leg(1.0, 0.0, claim.barrier, -1.0), Leg.option("put", claim.barrier)]
            legs = at_barrier + [Leg.option("put", claim.leg.strike)] * (claim.leg.units != 0)
            return [forward, *(on(last, leg) for leg in legs)]
        case Extreme() if count > 1:
            put = Leg.option("put", claim.start)
            return [forward, Basket(claim.times, mean), on(last, put), on(mean, put)]
        case Vanilla() if claim.scaling.any():
            return [forward, Basket(claim.times, claim.scaling)]
        case Vanilla() if count > 1:
            level = math.exp((math.log(claim.leg.strike) - claim.offset) / claim.weights.sum())
            return [Basket(claim.times, mean), on(last, Leg.option("put", level))]
    return [forward]
