"""Calibration on quotes as a market gives them."""

import math

import pytest

import saltus
from saltus import engine
from tests.books import day
from tests.trades import ESCROWED, TYPICAL, codes, on_clock, option

CURVED = {"spot": 100.0, "rate": {"times": [0.25, 1.0], "zero_rates": [0.02, 0.04]}, "valuation_date": day(0)}
WITH_YIELD = CURVED | {"dividend_yield": {"times": [day(91), day(365)], "zero_rates": [0.05, 0.01]}}


def chain(model, market, kind="european", maturities=(91, 182, 365), strikes=(85.0, 95.0, 100.0, 105.0, 115.0)):
    """Calls and puts, with spreads around the model's prices."""
    terms = [option(kind, right, k, day(t)) for t in maturities for k in strikes for right in ("call", "put")]
    found = saltus.prices({"market": market, "model": model, "products": terms, "accuracy": {"tolerance": 1e-4}}).prices
    return [
        {name: each[name] for name in ("maturity", "strike", "right")}
        | {"bid": 0.99 * it.price.value, "ask": 1.01 * it.price.value}
        for each, it in zip(terms, found, strict=True)
    ]


def calibrate(model, quotes, market=CURVED, **fields):
    return saltus.calibrate({"market": market, "model": {"type": model}, "quotes": quotes, **fields})


def test_parity_gives_the_forwards_and_the_market_gives_them_back():
    result = calibrate("nig", chain(TYPICAL["nig"], WITH_YIELD), imply_forwards=True)
    assert result.forwards[day(365)] == pytest.approx(100 * math.exp(0.04 - 0.01), rel=1e-8)
    assert (result.fitted, result.inside_spread, result.left_out) == (15, 15, {"in_the_money": 15})
    assert result.model.alpha == pytest.approx(15, rel=1e-4)
    forward = {"type": "forward", "strike": result.forwards[day(91)], "maturity": day(91)}
    assert saltus.price(
        {"market": result.market, "model": result.model, "product": forward}
    ).price.value == pytest.approx(0, abs=1e-9)


def test_each_reason_for_leaving_a_quote_out_is_counted():
    quotes = chain(TYPICAL["nig"], CURVED)
    odd = {"maturity": day(182), "right": "call", "bid": 1.0, "ask": 1.1}
    quotes += [odd | {"strike": 110.0} | each for each in ({"bid": 0}, {"bid": 2.0}, {"maturity": day(-1)}, {"ask": 0})]
    quotes += [odd | {"strike": 300.0}, odd | {"strike": 90.0}]
    result = calibrate("nig", quotes, maturities=[0.3, 2], moneyness=[0.5, 1.5])
    once = dict.fromkeys(("expired", "moneyness", "no_bid", "no_ask", "crossed", "no_volatility"), 1)
    assert result.left_out == once | {"maturity": 10, "in_the_money": 10}
    assert result.rmse_volatility < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("market", [ESCROWED | {"valuation_date": day(0)}, WITH_YIELD], ids=["dividends", "curves"])
def test_american_quotes_give_their_volatility(market):
    quotes = chain({"type": "black_scholes", "sigma": 0.3}, market, "american", maturities=(182, 365))
    assert calibrate("black_scholes", quotes, market, exercise="american").rmse_volatility < 2e-5
    assert calibrate("black_scholes", quotes, market).rmse_volatility > 1e-3


def test_american_quotes_give_their_forwards():
    market = {"spot": 100.0, "rate": 0.06, "valuation_date": day(0)}
    strikes = [80.0 + k for k in range(40)]
    quotes = chain(
        {"type": "black_scholes", "sigma": 0.3}, market | {"dividend_yield": 0.02}, "american", (365,), strikes
    )
    result = calibrate("black_scholes", quotes, market, exercise="american", imply_forwards=True)
    assert (result.forwards[day(365)], result.model.sigma) == pytest.approx((100 * math.exp(0.04), 0.3), rel=5e-5)


@pytest.mark.parametrize("model", ["black_scholes", "nig", "heston"])
def test_a_term_structure_is_fitted(model):
    truth = on_clock(model, {"times": [day(91), day(182), day(365)], "scales": [1.3, 0.8, 1.0]})
    result = calibrate(model, chain(truth, CURVED), term_structure=True)
    assert (result.rmse_volatility < 1e-6, codes(result)) == (True, [])
    assert result.model.term_structure.scales == pytest.approx((1.3, 0.8, 1.0), rel=1e-2)


def test_a_currencys_smile_is_fitted():
    """QuantLib reaches 2.3e-5 from a good start."""
    smile = {1.0953: 0.0489, 1.111: 0.0497, 1.1233: 0.0512, 1.1404: 0.0539, 1.1533: 0.05595, 1.1745: 0.05923}
    quotes = [{"maturity": 0.5, "strike": k, "implied_volatility": v} for k, v in smile.items()]
    market = {"spot": 1.08417, "rate": 0.015, "dividend_yield": -0.0065}
    assert calibrate("heston", quotes, market).rmse_volatility < 3e-5


def test_a_fit_tells_its_progress_and_ends_at_a_time_limit():
    request = {"market": CURVED, "model": {"type": "bates"}, "quotes": chain(TYPICAL["nig"], CURVED)}
    told = []
    whole = saltus.calibrate(request, on_progress=told.append)
    fractions = [each.fraction for each in told]
    assert (fractions == sorted(fractions), len(fractions) > 2, fractions[-1]) == (True, True, 1)
    computation = engine.computation(saltus.CalibrationRequest.parse(request))
    computation.max_seconds = 1e-6
    cut = computation.run()
    assert (cut.converged, "not_converged" in codes(cut)) == (False, True)
    assert whole.rmse_volatility <= cut.rmse_volatility < 0.02


def test_parity_gives_the_forwards_unless_the_market_has_a_yield():
    quotes, forward = chain(TYPICAL["nig"], WITH_YIELD), 100 * math.exp(0.04 - 0.01)
    assert calibrate("nig", quotes).forwards[day(365)] == pytest.approx(forward, rel=1e-8)
    for fields in ({"market": CURVED | {"dividend_yield": 0.0}}, {"imply_forwards": False}):
        assert calibrate("nig", quotes, **fields).forwards[day(365)] == pytest.approx(100 * math.exp(0.04))
    assert calibrate("nig", [each for each in quotes if each["right"] == "put"]).market.dividend_yield == 0


def test_parity_implies_what_the_listed_dividends_leave():
    paying = CURVED | {"dividends": [{"time": day(100), "amount": 2.0}]}
    result = calibrate("nig", chain(TYPICAL["nig"], paying | {"dividend_yield": 0.01}), paying)
    assert result.market.dividend_yield.zero_rates == pytest.approx([0.01] * 3, abs=1e-7)


def test_a_spot_that_is_a_little_stale_gives_no_absurd_yield_but_a_near_dividend_is_kept():
    near = {"maturities": (3, 10, 182, 365), "strikes": (99.0, 100.0, 101.0)}
    stale = calibrate("black_scholes", chain(TYPICAL["black_scholes"], CURVED, **near), CURVED | {"spot": 100.1})
    assert (codes(stale), max(stale.market.dividend_yield.zero_rates) < 0.0021) == (["forward_interpolated"], True)
    paying = CURVED | {"dividends": [{"time": day(5), "fraction": 0.01}]}
    found = calibrate("black_scholes", chain(TYPICAL["black_scholes"], paying, **near)).forwards
    assert found[day(10)] == pytest.approx(99 * math.exp(0.02 * 10 / 365), rel=1e-7)
    assert found[day(3)] == pytest.approx(100 * math.exp(0.02 * 3 / 365), rel=1e-7)


def test_far_wings_and_wide_spreads_cannot_spoil_a_fit():
    def quoted(sigma, strike, spread=0.01):
        quote, _ = chain({"type": "black_scholes", "sigma": sigma}, CURVED, maturities=(91,), strikes=(strike,))
        return quote | {"bid": (1 - spread) * quote["bid"], "ask": quote["ask"] + spread * quote["bid"]}

    quotes = [quoted(0.2, 101.0), quoted(0.6, 160.0), quoted(0.3, 102.0, spread=0.5)]
    assert calibrate("black_scholes", quotes).model.sigma == pytest.approx(0.2, abs=5e-4)
    for equal in ({"weighting": "equal"}, {"quotes": [each | {"weight": 1.0} for each in quotes]}):
        result = saltus.calibrate({"market": CURVED, "model": {"type": "black_scholes"}, "quotes": quotes} | equal)
        assert (result.model.sigma, codes(result)) == (pytest.approx(1.1 / 3, abs=1e-4), ["poor_fit"])


def test_a_fit_that_runs_to_an_absurd_bound_is_poor():
    truth = TYPICAL["heston"] | {"rho": -1.0}
    result = calibrate("heston", chain(truth, CURVED, strikes=(85.0, 90.0, 95.0, 100.0, 105.0)))
    assert (result.rmse_volatility < 1e-3, codes(result)) == (True, ["parameter_at_bound", "poor_fit"])
    assert "rho has run to its bound" in result.warnings[-1].message


@pytest.mark.parametrize("spot", [50.0, 300.0, 100_000.0])
def test_a_spot_that_is_far_from_the_quotes_is_refused(spot):
    quotes = [
        {"maturity": 0.05, "strike": strike, "right": right, "price": 2 + max(side * (100 - strike), 0)}
        for strike in (99.0, 101.0)
        for right, side in (("call", 1), ("put", -1))
    ]
    with pytest.raises(saltus.InvalidRequest, match=r"market\.spot: .* same units"):
        saltus.calibrate({"market": {"spot": spot, "rate": 0.0}, "model": {"type": "heston"}, "quotes": quotes})


def test_a_hopeless_fit_is_not_refined():
    quotes = [{"maturity": 1.0, "strike": 90 + k / 20, "implied_volatility": 0.2 + k % 2} for k in range(400)]
    result = saltus.calibrate({"market": {"spot": 100.0, "rate": 0.0}, "model": {"type": "bates"}, "quotes": quotes})
    assert (result.is_poor, result.converged, result.rmse_volatility > 0.4) == (True, False, True)
