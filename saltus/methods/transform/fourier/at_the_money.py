"""How the at-the-money-forward implied volatility moves with the model's clock. It turns a slope into `implied_vega`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts import market as contract
from saltus.market import Market
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.common.forwards import Solution
from saltus.methods.transform.fourier.own_contour import on_own_contour
from saltus.models.base import STRETCH, Model
from saltus.numerics.arrays import Number
from saltus.numerics.dual import slopes_of, value_of

UNIT_MARKET = Market(contract.Market(spot=1.0, rate=0.0))

# The trapezoidal rule for a transform that does not decay. The poles are ½ away, so this step misses about 1e-9.
_STEP = 0.15
_NODES = 2**17
_TAIL_MARGIN = 2  # on the mean size of the last half of the terms, which is taken to hold beyond them


def put_on_a_line(model: Model[Any], duration: float) -> Solution:
    """Returns the put and its slope in STRETCH from Lewis's (2001) integral on Re s = ½, where its terms fall like 1/u²."""
    u = _STEP * np.arange(_NODES)
    s = 0.5 + 1j * u
    moving, steps = model.differentiated(np.array([duration]), [STRETCH])
    transform = np.exp(moving.cumulant(s[None], steps) - s * moving.convexity(steps))
    terms = np.array([value_of(transform), slopes_of(transform, 1)[:, 0]]).real
    integrals = (terms * np.where(u == 0, _STEP / 2, _STEP) / (u * u + 0.25)).sum(1) / math.pi
    beyond = _TAIL_MARGIN * np.abs(terms[:, _NODES // 2 :]).mean(1) / (math.pi * u[-1])
    return Solution(np.array([1.0, 0.0]) - integrals, beyond + math.exp(-math.pi / _STEP) * 10)


@lru_cache(256)  # a book's trades share models and maturities
def deviation_slope(model: Model[Any], duration: float) -> tuple[float, float]:
    """Returns the slope in STRETCH of σ√T at the money, after this long on the model's clock, and its relative error."""
    if model.is_invertible:
        put = LogLinearClaim.european(duration, StrikePayoff.option("put", 1.0))
        timeline = Timeline.of(UNIT_MARKET, put.times, duration)
        (value, slope), (value_error, slope_error) = on_own_contour(put, timeline, model, [Greek("", wrt=STRETCH)])
    else:
        (value, slope), (value_error, slope_error) = put_on_a_line(model, duration)
    deviation, deviation_slope = deviations_of_puts(value, slope)
    with np.errstate(all="ignore"):
        of_value = deviation * deviation_slope / slope * value_error / 4
        return float(deviation_slope), float(abs(slope_error / slope) + of_value)


def deviations_of_puts(puts: Number, slopes: Number) -> tuple[Number, Number]:
    """Returns σ√T of at-the-money puts on a forward of 1, and its slopes given theirs. Black's put is erf(σ√T/√8) here."""
    with np.errstate(all="ignore"):
        root = special.erfinv(puts)
        return math.sqrt(8) * root, slopes * math.sqrt(2 * math.pi) * np.exp(root * root)
