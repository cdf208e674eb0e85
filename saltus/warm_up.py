"""Small requests that between them call every kernel, so that no real request waits for the compiler."""

from collections.abc import Sequence
from typing import Any

from saltus import engine
from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.prices import PricesRequest
from saltus.contracts.requests import PriceRequest
from saltus.models import MODELS
from saltus.numerics.compiler.kernel_cache import WarmUpTables
from saltus.planning.capabilities import typical_marks, typical_request

_EVERY_GREEK = ["delta", "gamma", "theta", "model.*"]


def warm_up(backwards: bool = False) -> None:
    """Loads every kernel, and compiles any that is not stored.

    If one of two processes goes `backwards`, they share the compiling, through the kernel cache.
    """
    requests = _requests()
    tables = WarmUpTables()  # building them is about half of the computing
    for request in reversed(requests) if backwards else requests:
        engine.computation(request, tables).run()


def _requests() -> list[Contract]:
    """Returns small requests that between them call every kernel."""
    # The slowest to compile stand at the ends, since both processes compile the one at which they meet.
    return [
        _coarse_solve("merton", "american", "wiener_hopf"),
        _coarse_solve("svcj", "american", "variance_grid"),
        _few_paths("black_scholes", "bermudan", "exact"),
        _coarse_solve("bates", "asian", "variance_grid", ["theta", "model.*"]),
        *(typical_request("nig", product) for product in ("european", "barrier", "asian")),
        *_prices_and_calibration(),
        *(_few_paths(model, "continuous lookback", "auto") for model in ("kou", "variance_gamma", "cgmy")),
        _few_paths("nig", "continuous lookback", "stick_breaking", cutoff=0.01),
        *_baskets(),
        *_surfaces_and_drops(),
        _few_paths("levy_ou", "european", "transform_table"),
        _few_paths("nig", "european", "transform_table", grid_step=0.1),
        _few_paths("nig", "european", "compound_poisson", epsilon=0.1),
        _few_paths("variance_gamma", "asian", "exact", construction="bridge", sequence="sobol", control_variate=True),
        *(_few_paths("black_scholes", product, "exact") for product in ("european", "barrier", "lookback")),
        _few_paths("heston", "continuous barrier", "time_stepping"),
        _few_paths("heston", "european", "broadie_kaya", integrated_variance="inversion"),
        _few_paths("svcj", "european", "broadie_kaya"),
        *(_few_paths(model, "asian", "exact") for model in ("variance_gamma", "nig")),
        _few_paths("kou", "asian", "exact", estimator="conditional"),
        _coarse_solve("black_scholes", "american", "exercise_boundary"),
    ]


def _coarse_solve(model: str, product: str, method: str, greeks: Sequence[str] = ()) -> Contract:
    """Returns a request for a deterministic method's roughest figures. Few Greeks need a kernel of their own."""
    accuracy = {"tolerance": 1.0, "max_seconds": 1e-6}  # the fewest levels that give an error
    return typical_request(model, product, method={"type": method}, greeks=greeks, accuracy=accuracy)


def _few_paths(model: str, product: str, method: str, **options: Any) -> Contract:
    """Returns a request for a price and its Greeks on a few paths."""
    greeks = [] if model == "heston" else _EVERY_GREEK  # Heston's would be slow differences, and need no more kernels
    return typical_request(model, product, method={"type": method, **options}, greeks=greeks, accuracy={"paths": 64})


def _baskets() -> list[Contract]:
    """Returns requests on joint paths: through stochastic variances, jumps, clocks, barriers and a party's choice."""

    def worst_of(models: list[str], variant: str, greeks: list[str], **accuracy: float) -> Contract:
        trade = typical_request(models[0], variant)
        marks = {str(rank): {"market": trade.market, "model": MODELS[name].typical} for rank, name in enumerate(models)}
        product = trade.product.model_dump() | {"basket": {"take": "worst"}}
        joined = {"underlyings": marks, "correlations": 0.5, "shared_jumps": 0.5}
        return PriceRequest.parse({**joined, "product": product, "greeks": greeks, "accuracy": accuracy})

    return [
        worst_of(["bates", "kou"], "digital", ["correlation", "model.v0"], paths=64),
        worst_of(["black_scholes"] * 2, "digital", ["gamma"], tolerance=1.0, max_seconds=1e-6),
        worst_of(["black_scholes"] * 2, "continuous touch", ["delta"], tolerance=1.0, max_seconds=1e-6),
        worst_of(["variance_gamma"] * 2, "european", ["vega"], paths=64),
        worst_of(["black_scholes"] * 3, "bermudan", [], paths=64),
    ]


def _surfaces_and_drops() -> list[Contract]:
    """Returns requests under a surface, and over a cash dividend."""
    market = typical_marks("local_volatility").market.model_dump() | {"dividends": [{"time": 0.5, "amount": 1.0}]}
    rough, few = {"tolerance": 1.0, "max_seconds": 1e-6}, {"paths": 64}
    return [
        typical_request("local_volatility", "american", market=market, greeks=["theta"], accuracy=rough),
        typical_request("local_volatility", "asian", market=market, greeks=["delta"], accuracy=few),
        typical_request("nig", "european", market=market | {"surface": None}, accuracy=rough),
    ]


def _prices_and_calibration() -> list[Contract]:
    """Returns the smallest request for many prices, and the smallest calibration."""
    trade = typical_request("heston", "european").model_dump(include={"market", "model", "product"})
    quotes = [{"maturity": 1.0, "strike": 100.0, "implied_volatility": 0.2}]
    return [
        PricesRequest.parse({"products": [trade.pop("product")], **trade}),
        CalibrationRequest.parse({"market": trade["market"], "model": {"type": "black_scholes"}, "quotes": quotes}),
    ]
