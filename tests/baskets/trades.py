"""Requests on several underlyings, and closed forms to hold them to."""

import math

import numpy as np
from scipy import stats

import saltus
from tests.trades import TYPICAL

SPOTS, YIELDS, RATE = {"A": 100.0, "B": 52.0, "C": 4300.0}, {"A": 0.01, "B": 0.03, "C": 0.015}, 0.04
MATRIX = {"A": {"B": 0.6, "C": 0.45}, "B": {"C": 0.7}}
SHARES = [{"type": "black_scholes", "sigma": sigma} for sigma in (0.22, 0.31, 0.18)]
CLOCKS = [
    {"type": "variance_gamma", "sigma": sigma, "nu": nu, "theta": -0.15}
    for sigma, nu in ((0.2, 0.25), (0.28, 0.3), (0.16, 0.2))
]
VARIANCES = [
    {"type": "heston", "v0": v0, "kappa": 2.0, "theta": 0.05, "sigma_v": 0.4, "rho": rho}
    for v0, rho in ((0.04, -0.65), (0.08, -0.4), (0.03, -0.7))
]
WORST = {"take": "worst", "initial": SPOTS}
WORST_OF = {
    "type": "autocallable",
    "maturity": 3.0,
    "initial": 1.0,
    "observations": 12,
    "autocall": 1.0,
    "coupon": 0.02,
    "coupon_barrier": 0.8,
    "memory": True,
    "knock_in": 0.65,
    "basket": WORST,
}


def marks(models, **of_markets):
    """Members named A, B and C, for as many models as there are. `of_markets` has more fields of a member's market."""
    return {
        name: {
            "market": {"spot": SPOTS[name], "rate": RATE, "dividend_yield": YIELDS[name]} | of_markets.get(name, {}),
            "model": TYPICAL[model] if isinstance(model, str) else model,
        }
        for name, model in zip(SPOTS, models, strict=False)
    }


def basket_request(underlyings, product, greeks=(), seed=0, correlations=MATRIX, shared_jumps=0.7, **accuracy):
    return {
        "underlyings": underlyings if isinstance(underlyings, dict) else marks(underlyings),
        "correlations": correlations,
        "shared_jumps": shared_jumps,
        "product": product,
        "greeks": list(greeks),
        "accuracy": accuracy,
        "seed": seed,
    }


def basket_price(*arguments, **options):
    return saltus.price(basket_request(*arguments, **options))


def twice(single):
    """A request on one underlying, as the worst of that one given twice. The sum of two deltas is then the one's."""
    own = {"market": single["market"], "model": single["model"]}
    joined = {"underlyings": {"A": own, "B": own}, "correlations": 1.0, "shared_jumps": 1.0}
    rest = {name: each for name, each in single.items() if name not in ("market", "model", "method")}
    return rest | joined | {"product": single["product"] | {"basket": {"take": "worst"}}}


def alone(single):
    """The same as a basket of that one, which has all its Greeks."""
    rest = {name: each for name, each in single.items() if name != "method"}
    return rest | {"product": single["product"] | {"basket": {"take": "sum"}}}


def _two_shares(spots, sigmas, maturity, rate, yields):
    forwards = [spot * math.exp((rate - q) * maturity) for spot, q in zip(spots, yields, strict=True)]
    return forwards, [sigma * math.sqrt(maturity) for sigma in sigmas], math.exp(-rate * maturity)


def margrabe(spots, sigmas, rho, maturity, rate=RATE, yields=(0.01, 0.03)):
    """The right to exchange the second share for the first: Margrabe (1978)."""
    (first, second), (a, b), discount = _two_shares(spots, sigmas, maturity, rate, yields)
    return discount * _black(first, second, math.sqrt(a * a + b * b - 2 * rho * a * b))


def _black(forward, strike, deviation):
    d = math.log(forward / strike) / deviation + deviation / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - deviation)


def _both_below(h, k, rho):
    """The bivariate normal distribution function, by Gauss's rule in the angle, which is smooth in all three."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    sines = np.sin(math.asin(rho) * (nodes + 1) / 2)
    integrand = np.exp(-(h * h + k * k - 2 * h * k * sines) / (2 * (1 - sines**2)))
    return stats.norm.cdf(h) * stats.norm.cdf(k) + math.asin(rho) / (4 * math.pi) * (weights * integrand).sum()


def stulz(spots, sigmas, rho, maturity, strike, rate=RATE, yields=(0.01, 0.03)):
    """A call on the worse of two shares: Stulz (1982)."""
    forwards, (a, b), discount = _two_shares(spots, sigmas, maturity, rate, yields)
    apart, total = math.sqrt(a * a + b * b - 2 * rho * a * b), 0.0
    for (own, other), (u, v) in ((forwards, (a, b)), (forwards[::-1], (b, a))):
        above, is_less = math.log(own / strike) / u + u / 2, math.log(other / own) / apart - apart / 2
        total += own * _both_below(above, is_less, (rho * v - u) / apart)
    ends = [math.log(forward / strike) / u - u / 2 for forward, u in zip(forwards, (a, b), strict=True)]
    return discount * (total - strike * _both_below(*ends, rho))


def geometric(spots, sigmas, rho, maturity, strike, rate=RATE, yields=(0.01, 0.03)):
    """A call on the geometric mean of two shares, which is lognormal."""
    forwards, (a, b), discount = _two_shares(spots, sigmas, maturity, rate, yields)
    variance = (a * a + b * b + 2 * rho * a * b) / 4
    mean = math.sqrt(math.prod(forwards)) * math.exp(variance / 2 - (a * a + b * b) / 4)
    return discount * _black(mean, strike, math.sqrt(variance))


def figures_of(formula, **terms):
    """The price and the Greeks of a closed form on A and B, by their labels in a result's `risks`."""
    start = np.array([SPOTS["A"], SPOTS["B"], SHARES[0]["sigma"], SHARES[1]["sigma"], MATRIX["A"]["B"], 1.0, RATE])
    sizes = 2e-4 * start

    def slope(*places):
        def value(point, left):
            if not left:
                return formula(point[:2], point[2:4], point[4], point[5], rate=point[6], **terms)
            step = np.eye(len(start))[left[0]] * sizes
            return (value(point + step, left[1:]) - value(point - step, left[1:])) / (2 * sizes[left[0]])

        return value(start, places)

    figures = {"price": slope(), "theta": -slope(5), "rho": slope(6), "implied_vega": slope(2) + slope(3)}
    for own, name in enumerate("AB"):
        places = {"delta": [own], "gamma": [own, own], "implied_vega": [2 + own]}
        places |= {"vanna": [own, 2 + own], "volga": [2 + own, 2 + own]}
        figures |= {f"{greek} {name}": slope(*each) for greek, each in places.items()}
    return figures | {"volga": slope(2, 2) + slope(3, 3), "correlation A B": slope(4), "cross_gamma A B": slope(0, 1)}


CLOSED_FORMS = {
    "Margrabe": (
        {"type": "european", "right": "call", "strike": 0.0, "basket": {"take": "sum", "weights": {"A": 1, "B": -2}}},
        lambda spots, *others, **terms: margrabe(spots * [1, 2], *others, **terms),
    ),
    "Stulz": (
        {"type": "european", "right": "call", "strike": 95.0, "basket": {"take": "worst", "weights": {"A": 1, "B": 2}}},
        lambda spots, *others, **terms: stulz(spots * [1, 2], *others, strike=95.0, **terms),
    ),
    "a geometric basket": (
        {
            "type": "script",
            "amount": 70.0,
            "events": [{"on": "maturity", "do": "pay(max(sqrt(prices['A'] * prices['B']) - 70, 0))"}],
        },
        lambda *marks, **terms: geometric(*marks, strike=70.0, **terms),
    ),
}
"""Each is a product of one year on A and B, and its formula."""
