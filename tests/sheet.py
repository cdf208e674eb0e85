"""A desk's everyday exotics. The last four models are fits to the S&P 500."""

from tests.trades import INDEX, NOTE, barrier, option, price, touch

MARKET = {"spot": 100.0, "rate": 0.04, "dividend_yield": 0.015}
CRASHES = {"intensity": 0.14, "jump_mean": -0.338, "jump_std": 0.221}
MODELS = {
    "black_scholes": {"sigma": 0.22},
    "kou": {"sigma": 0.14, "intensity": 2.2, "p_up": 0.3, "eta_up": 22.0, "eta_down": 11.0},
    "variance_gamma": {"sigma": 0.171, "nu": 0.442, "theta": -0.284},
    "nig": {"alpha": 13.23, "beta": -10.28, "delta": 0.238},
    "heston": {name: value for name, value in INDEX.items() if name != "type"},
    "bates": {"v0": 0.0374, "kappa": 0.88, "theta": 0.0686, "sigma_v": 0.767, "rho": -0.75, **CRASHES},
}
RANGE = {"type": "double_touch", "lower": 80.0, "upper": 120.0, "pays_if": "untouched", "monitoring": "continuous"}
PRODUCTS = {
    "American": option("american", "put"),
    "monthly Asian": option("asian", fixings=12),
    "daily Asian": option("asian", fixings=252),
    "daily knock-in": barrier(right="put", barrier=75.0, direction="down", knock="in", monitoring=252),
    "continuous knock-out": barrier(monitoring="continuous", barrier=125.0),
    "continuous touch": touch("continuous", barrier=88.0),
    "daily lookback": option("lookback", "put", None, monitoring=252),
    "double no-touch": RANGE,
    "autocallable": NOTE | {"coupon_barrier": 0.8, "knock_in": 0.65, "knock_in_monitoring": 252},
}


def priced(model, product, draw=None):
    """With delta, gamma, theta and the derivative in the first parameter. A `draw` moves each input by up to 3%."""

    def moved(fields):
        return {k: v * draw.uniform(0.97, 1.03) if draw and isinstance(v, float) else v for k, v in fields.items()}

    greeks = ["delta", "gamma", "theta", f"model.{next(iter(MODELS[model]))}"]
    terms = moved(PRODUCTS[product]) | {"maturity": 1.0}
    return price({"type": model, **moved(MODELS[model])}, terms, greeks, market=MARKET)


def is_usable(result):
    return result.converged and not result.warnings
