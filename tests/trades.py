"""Requests, and comparisons of estimates, for the tests."""

import math

import pytest

import saltus
from saltus.models import MODELS, model_of

MARKET = {"spot": 100.0, "rate": 0.04, "dividend_yield": 0.015}
TYPICAL = {name: kind.typical.model_dump() for name, kind in MODELS.items()}
INVERTIBLE = [name for name, kind in MODELS.items() if kind.is_invertible]
_STABLE_FIELDS = ("type", "c_up", "c_down", "alpha_up", "alpha_down", "lambda_up", "lambda_down")
# González Cázares and Mijatović's two tempered stable sets.
SET_A = dict(zip(_STABLE_FIELDS, ("tempered_stable", 0.1305, 0.0615, 0.66, 0.66, 6.5022, 3.0888), strict=True))
SET_B = dict(zip(_STABLE_FIELDS, ("tempered_stable", 0.41077, 0.41077, 1.0781, 1.0781, 49.663, 59.078), strict=True))
EXACT = ["black_scholes", "merton", "kou", "variance_gamma", "nig"]
EVERY_GREEK = ["delta", "gamma", "rho", "dividend_rho", "theta", "model.*"]
INDEX = {"type": "heston", "v0": 0.0478, "kappa": 2.93, "theta": 0.0839, "sigma_v": 1.378, "rho": -0.789}
"""A fit to the S&P 500, with 2κθ/σ² = 0.26."""
NOTE = {
    "type": "autocallable",
    "initial": 100.0,
    "maturity": 1.0,
    "observations": 4,
    "autocall": 1.0,
    "coupon": 0.02,
    "coupon_barrier": 0.85,
    "memory": True,
    "knock_in": 0.7,
    "knock_in_monitoring": 12,
}


def option(kind="european", right="call", strike=100.0, maturity=1.0, **terms):
    return {"type": kind, "right": right, "strike": strike, "maturity": maturity, **terms}


def barrier(direction="up", knock="out", right="call", monitoring=6, **terms):
    level = {"barrier": 120.0 if direction == "up" else 88.0}
    return option("barrier", right, direction=direction, knock=knock, monitoring=monitoring, **level | terms)


def touch(monitoring=6, **terms):
    return {"type": "touch", "barrier": 90.0, "direction": "down", "monitoring": monitoring, "maturity": 1.0, **terms}


def forward_start(right="call", **terms):
    return {"type": "forward_start", "right": right, "reset": 0.4, "moneyness": 1.02, "maturity": 1.0, **terms}


def script(*events, **fields):
    """Each event is its schedule and its text."""
    return {"type": "script", "maturity": 1.0, "events": [{"on": on, "do": do} for on, do in events], **fields}


def request(model, product, greeks=(), method="auto", market=MARKET, seed=0, **accuracy):
    return {
        "market": market,
        "model": TYPICAL[model] if isinstance(model, str) else model,
        "product": product,
        "greeks": list(greeks),
        "method": {"type": method} if isinstance(method, str) else method,
        "accuracy": accuracy,
        "seed": seed,
    }


def slow_paths(seed=0, paths=1000):
    """A request for sample paths that is one chunk of about ten seconds."""
    method = {"type": "broadie_kaya", "integrated_variance": "inversion"}
    times = [day / 250 for day in range(1, 251)]
    return {
        "market": MARKET,
        "model": TYPICAL["heston"],
        "times": times,
        "paths": paths,
        "method": method,
        "seed": seed,
    }


def built(model):
    return model_of(saltus.PriceRequest.parse(request(model, option())).model)


def price(*arguments, **options):
    return saltus.price(request(*arguments, **options))


def outputs(result):
    return {"price": result.price, **result.greeks}


def codes(result):
    return [warning.code for warning in result.warnings]


def codes_but_noise(result):
    """For a run on few paths, whose Greeks are noisy whatever else is said of them."""
    return [code for code in codes(result) if code != "noisy_greek"]


def assert_covers(estimate, truth, largest_error, slack=0.0):
    """The promise holds, with an error bar small enough to mean something."""
    assert abs(estimate.value - truth) <= 4 * estimate.std_error + estimate.bias + slack
    assert estimate.error <= largest_error


def assert_agree(result, other, relative, floors=None):
    """Every output agrees within both error bars, which together are at most `relative` of that output's own size.

    An output that is near 0 in some case is allowed its entry in `floors` as well, which is in its own units.
    """
    assert outputs(result).keys() == outputs(other).keys()
    for name, ours in outputs(result).items():
        theirs = outputs(other)[name]
        if "no_density" in codes(result) and ours.bias is None:  # nothing is promised of it
            assert theirs.bias is None
            continue
        spread, bias = math.hypot(ours.std_error, theirs.std_error), ours.bias + theirs.bias
        assert abs(ours.value - theirs.value) <= 4 * spread + bias + 1e-11, (name, ours, theirs)
        largest_error = relative * abs(theirs.value) + (floors or {}).get(name, 0.0)
        assert spread + bias <= largest_error + 1e-9, (name, ours, theirs)


def bits(result):
    """All of a result that must be reproducible."""
    fields = result if isinstance(result, dict) else result.model_dump(mode="json")
    return {name: value for name, value in fields.items() if name not in ("compute_seconds", "diagnostics")}


DIVIDENDS = [{"time": 0.3, "amount": 3.0}, {"time": 0.55, "fraction": 0.02}, {"time": 0.8, "amount": 2.5}]
DROPPING = MARKET | {"dividends": DIVIDENDS}
ESCROWED = DROPPING | {"dividend_model": "escrowed"}
TERM_STRUCTURE = {"times": [0.4, 0.9], "scales": [1.25, 0.9]}


def on_clock(model, term_structure=TERM_STRUCTURE):
    return (TYPICAL[model] if isinstance(model, str) else model) | {"term_structure": term_structure}


def refused_field(*arguments, **options):
    with pytest.raises(saltus.InvalidRequest) as refused:
        price(*arguments, **options)
    return refused.value.errors[0].field


LOCAL = {"type": "local_volatility"}
LEVERED = TYPICAL["heston"] | {"leverage": True}


def smile(strike, time, volatility=0.2, skew=-0.7, market=MARKET):
    """The implied volatility of Gatheral and Jacquier's (2014) SSVI, which has no arbitrage."""
    variance = volatility**2 * time
    x = math.log(strike / market["spot"]) - (market["rate"] - market["dividend_yield"]) * time
    x *= 0.9 / (variance**0.45 * (1 + variance) ** 0.55)
    return math.sqrt(variance / 2 * (1 + skew * x + math.hypot(x + skew, math.sqrt(1 - skew**2))) / time)


def marked(market=MARKET, sticky="strike", times=(0.1, 0.25, 0.5, 0.75, 1.0, 2.0), volatility=0.2, skew=-0.7):
    """The market with a surface."""
    expiries = []
    for time in times:
        strikes = [market["spot"] * math.exp(volatility * math.sqrt(time) * rank / 3) for rank in range(-16, 10)]
        volatilities = [smile(strike, time, volatility, skew, market) for strike in strikes]
        expiries.append({"time": time, "strikes": strikes, "volatilities": volatilities})
    return market | {"surface": {"expiries": expiries, "sticky": sticky}}
