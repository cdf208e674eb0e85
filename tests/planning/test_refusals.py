import math
import pickle

import pytest

import saltus
from tests.trades import MARKET, TYPICAL, barrier, forward_start, option, request

VG = TYPICAL["variance_gamma"]


def named(estimator, **options):
    return {"type": "exact", "estimator": estimator, **options}


REFUSED = [
    ("market.spot", request(VG, option(), market=MARKET | {"spot": math.nan})),
    ("market.spot", request(VG, option(), market=MARKET | {"spot": True})),
    ("market.rate", request(VG, option(), market=MARKET | {"rate": math.inf})),
    ("market.dividend_yeild", request(VG, option(), market=MARKET | {"dividend_yeild": 0.1})),
    ("model.type", request({"type": "vg"}, option())),
    ("model.type", request({"sigma": 0.2}, option())),
    ("model.nu", request(VG | {"nu": 0}, option())),
    ("model", request(VG | {"nu": 2, "theta": 0.9}, option())),
    ("model.beta", request(TYPICAL["nig"] | {"beta": 14.5}, option())),
    ("model.eta_up", request(TYPICAL["kou"] | {"eta_up": 1}, option())),
    ("product.barrier", request(VG, barrier(barrier=-1))),
    ("product.strike", request(VG, option(strike="100"))),
    ("product.fixings", request(VG, option("asian", fixings=10**9))),
    ("product.fixings", request(VG, option("asian", fixings=2.5))),
    ("product.fixings", request(VG, option("asian", fixings=[]))),
    ("product.fixings", request(VG, option("asian", fixings=[0.5, 0.5]))),
    ("product.fixings", request(VG, option("asian", fixings=[0.5, 1.5]))),
    ("product.fixings.1", request(VG, option("asian", fixings=[0.5, math.nan]))),
    ("product.reset", request(VG, forward_start(reset=2))),
    ("product.reset_spot", request(VG, forward_start(reset=-1))),
    ("product.reset_spot", request(VG, forward_start(reset_spot=90))),
    ("greeks", request("nig", option(), ["vega"])),
    ("greeks", request(VG, option(), ["model.alpha"])),
    ("method.type", request(VG, barrier(), method="fourier")),
    ("method.estimator", request(VG, option("digital"), ["delta"], named("pathwise"))),
    ("method.estimator", request(VG, barrier(), ["gamma"], named("lr_pathwise"))),
    ("method.estimator", request(VG, option(), ["gamma"], named("pathwise"))),
    ("method.estimator", request(VG, option(), [], named("conditional", representation="gamma_difference"))),
    ("method.representation", request("nig", option(), [], named("auto", representation="gamma_difference"))),
    ("method.estimator", request(VG, option(), [], {"type": "auto", "estimator": "pathwise"})),
    ("accuracy.paths", request(VG, option(), paths=10**16)),
    ("accuracy.paths", request(VG, option(), paths=100, tolerance=0.1)),
    ("accuracy.paths", request(VG, option(), method="fourier", paths=100)),
    ("accuracy.greek_tolerances", request(VG, option(), greek_tolerances={"delta": 0.1})),
    ("seed", request(VG, option(), seed=-1)),
    ("body", [1, 2]),
]


@pytest.mark.parametrize(("field", "body"), REFUSED)
def test_the_library_names_the_field(field, body):
    with pytest.raises(saltus.InvalidRequest) as caught:
        saltus.price(body)
    assert [error.field for error in pickle.loads(pickle.dumps(caught.value)).errors] == [field]


def test_equal_requests_have_one_canonical_form():
    short = {"product": option("asian", strike=100, fixings=12.0), "model": VG, "market": {"rate": 0, "spot": 100}}
    full = request(VG, option("asian", fixings=12, average="arithmetic"), market={"spot": 100.0, "rate": 0.0})
    assert saltus.PriceRequest.parse(short).canonical() == saltus.PriceRequest.parse(full).canonical()
