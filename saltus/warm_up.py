"""Small requests that between them call every kernel, so that no real request waits for the compiler."""

from typing import Any

from saltus import engine
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.prices import PricesRequest
from saltus.planning.capabilities import typical_request

_EVERY_GREEK = ["delta", "gamma", "theta", "model.*"]

_REQUESTS: list[tuple[str, str, dict[str, Any]]] = [
    ("black_scholes", "american", {"type": "exercise_boundary"}),
    *((model, "asian", {"type": "exact"}) for model in ("variance_gamma", "nig", "kou")),
    ("svcj", "european", {"type": "broadie_kaya"}),
    ("heston", "european", {"type": "broadie_kaya", "integrated_variance": "inversion"}),
    ("levy_ou", "european", {"type": "transform_table"}),
    ("nig", "european", {"type": "transform_table", "grid_step": 0.1}),
    ("nig", "european", {"type": "compound_poisson", "epsilon": 0.1}),
    ("merton", "american", {"type": "wiener_hopf"}),
    ("svcj", "american", {"type": "variance_grid"}),
    ("heston", "asian", {"type": "variance_grid"}),
    *((model, "continuous lookback", {"type": "auto"}) for model in ("kou", "variance_gamma", "cgmy")),
    ("nig", "continuous lookback", {"type": "stick_breaking", "cutoff": 0.01}),
    (
        "variance_gamma",
        "asian",
        {"type": "exact", "construction": "bridge", "sequence": "sobol", "control_variate": True},
    ),
    ("heston", "continuous barrier", {"type": "time_stepping"}),
    *(("black_scholes", product, {"type": "exact"}) for product in ("european", "barrier", "lookback")),
]


def warm_up(backwards: bool = False) -> None:
    """Two processes that start from opposite ends share the compiling, through the kernel cache."""
    for model, product, method in reversed(_REQUESTS) if backwards else _REQUESTS:
        # Heston's Greeks here would be slow differences, and a grid's more solves. Neither needs more kernels.
        is_solved = product == "american" or method["type"] == "variance_grid"
        greeks = [] if model == "heston" or is_solved else _EVERY_GREEK
        accuracy = {"tolerance": 1.0} if is_solved else {"paths": 64}
        engine.computation(typical_request(model, product, method=method, greeks=greeks, accuracy=accuracy)).run()
    ladder = typical_request("heston", "european").model_dump()
    engine.computation(PricesRequest.parse({"products": [ladder.pop("product")], **ladder})).run()
    quotes = [{"maturity": 1.0, "strike": 100.0, "implied_volatility": 0.2}]
    fit = {"market": ladder["market"], "model": {"type": "black_scholes"}, "quotes": quotes}
    engine.computation(CalibrationRequest.parse(fit)).run()
    for product in ("european", "barrier", "asian"):
        engine.computation(typical_request("nig", product)).run()
