import pickle

import pytest

import saltus
from saltus.methods.simulation.sampling.paths import PathSetup
from tests.trades import (
    ESCROWED,
    EVERY_GREEK,
    INVERTIBLE,
    MARKET,
    TYPICAL,
    assert_agree,
    barrier,
    codes,
    on_clock,
    option,
    price,
)


def prices(model, products, greeks=(), market=MARKET, **fields):
    return saltus.prices({"market": market, "model": model, "products": products, "greeks": greeks, **fields})


@pytest.mark.parametrize("name", INVERTIBLE)
def test_columns_agree_with_single_prices_in_every_greek(name):
    model, greeks = on_clock(name), [*EVERY_GREEK, "cash_gamma", *["point_vega"] * (name == "heston")]
    products = [
        option(strike=90.0, maturity=0.2),
        option(right="put", strike=104.0, maturity=0.2),
        option("digital", "put", maturity=0.6, amount=50.0, payment_date=0.7),
        option("digital", strike=120.0, maturity=2.0, pays="asset"),
        option(strike=400.0, maturity=0.05),
    ]
    together = prices(model, products, greeks, ESCROWED).prices
    if name != "tempered_stable":  # its typical terms have a slope that needs a contour of its own
        assert [each.compute_seconds for each in together[2:4]] == [0, 0]  # they were columns
    for product, found in zip(products, together, strict=True):
        alone = price(model, product, greeks, market=ESCROWED)
        if product["strike"] < 400:
            assert_agree(found, alone, 1e-05)
            assert (found.implied_volatility or 0) == pytest.approx(alone.implied_volatility or 0, rel=1e-6)
        assert abs(found.price.value - alone.price.value) <= found.price.bias + alone.price.bias


def test_a_bad_product_fails_alone_and_a_bad_question_fails_all():
    products = [option(maturity="2030-01-01"), option("asian", fixings=[0.5, 1.5]), barrier(), option(maturity=-1.0)]
    result = prices(TYPICAL["nig"], products)
    assert [each.error.field for each in result.prices[:2]] == ["market.valuation_date", "product.fixings"]
    assert (result.prices[2].price, codes(result.prices[3])) == (price("nig", barrier()).price, ["expired"])
    assert codes(result) == ["products_failed", "expired"]
    with pytest.raises(saltus.InvalidRequest, match="Did you mean delta"):
        prices(TYPICAL["nig"], products, ["detla"])


def test_simulations_share_their_paths_and_keep_their_bits(monkeypatch):
    drawn, draw = [], PathSetup.draw_steps
    monkeypatch.setattr(PathSetup, "draw_steps", lambda *arguments: drawn.append(None) or draw(*arguments))
    products = [option("asian", strike=strike, fixings=12) for strike in (90.0, 100.0, 110.0)]
    together = prices(TYPICAL["nig"], products, ["delta"], method={"type": "exact"}, accuracy={"paths": 50_000})
    shared = len(drawn)
    for product, found in zip(products, together.prices, strict=True):
        alone = price("nig", product, ["delta"], "exact", paths=50_000)
        assert (found.price, found.greeks) == (alone.price, alone.greeks)
    assert len(drawn) - shared == 3 * shared


def test_rows_are_made_on_demand_and_behave_as_a_list():
    products = [option(strike=strike) for strike in (90.0, 100.0, 110.0)] + [option("asian", fixings=4)]
    result = prices(TYPICAL["heston"], products, ["delta"])
    rows = list(result.prices)
    assert result.prices == rows == pickle.loads(pickle.dumps(result)).prices
    assert (result.prices[-4], result.prices[1:3], len(result.prices)) == (rows[0], rows[1:3], 4)
    assert type(result).model_validate_json(result.model_dump_json()).prices == rows
    with pytest.raises(IndexError):
        result.prices[4]
