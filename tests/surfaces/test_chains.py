"""A surface from a chain."""

import math

import numpy as np
import pytest

import saltus
from tests.surfaces.test_prices import black
from tests.trades import LOCAL, MARKET, NOTE, codes, option, price, smile

TIMES = (7 / 365, 0.1, 0.25, 0.5, 1.0, 2.0)


def chain(seed=0, times=TIMES):
    """Quotes in ticks, whose spreads lie anywhere around the true prices."""
    draw, quotes = np.random.default_rng(seed), []
    for time in times:
        for strike in np.unique(
            (100 * np.exp(0.2 * math.sqrt(time) * np.linspace(-5, 2.5, 40)) * 2).round() / 2
        ).tolist():
            for side, right in ((1, "call"), (-1, "put")):
                value = black(strike, time, smile(strike, time), side=side)
                width, share = 0.01 + 0.01 * value, draw.uniform(0.1, 0.9)
                bid, ask = (
                    math.floor(100 * (value - share * width)) / 100,
                    math.ceil(100 * (value + (1 - share) * width)) / 100,
                )
                quotes.append({"maturity": time, "strike": strike, "right": right, "bid": max(bid, 0.0), "ask": ask})
    return quotes


def fitted(quotes, model=LOCAL, market=MARKET, **fields):
    return saltus.calibrate({"market": market, "model": model, "quotes": quotes, **fields})


def test_it_prices_the_quotes_inside_their_spreads():
    quotes = chain()
    fit = fitted(quotes, market={"spot": 100.0, "rate": 0.04})
    used = [quote for quote, own in zip(quotes, fit.quotes, strict=True) if not own.left_out]
    products = [option(right=each["right"], strike=each["strike"], maturity=each["maturity"]) for each in used]
    prices = saltus.prices({"market": fit.market, "model": fit.model, "products": products}).prices
    inside = sum(quote["bid"] <= own.price.value <= quote["ask"] for quote, own in zip(used, prices, strict=True))
    assert min(inside, fit.inside_spread) >= 0.99 * fit.fitted
    assert not codes(fit)
    for each in fit.expiries:
        assert np.trapezoid(each.densities, each.strikes) == pytest.approx(1, abs=0.02)
        assert 0.08 < min(each.local_volatilities) < max(each.local_volatilities) < 1.5


def test_a_notes_greeks_do_not_jump_as_the_quotes_move_within_their_spreads():
    fits = [fitted(chain(seed)) for seed in range(5)]
    results = [price(LOCAL, NOTE, ["delta", "gamma", "implied_vega"], market=fit.market) for fit in fits]
    for name, share in (("delta", 0.02), ("gamma", 0.03), ("implied_vega", 0.02)):
        values = [result.greeks[name].value for result in results]
        assert np.ptp(values) < share * abs(np.mean(values))


def test_a_stale_quote_does_not_move_the_rest():
    quotes = chain()
    stale = next(each for each in quotes if each["maturity"] == 0.5 and each["right"] == "put" and each["strike"] > 90)
    stale |= {"bid": stale["bid"] + 0.5, "ask": stale["ask"] + 0.5}
    fit = fitted(quotes)
    assert fit.inside_spread >= fit.fitted - 3


def test_of_two_options_on_one_date_the_later_is_kept():
    quotes = chain(times=(0.1,))
    at_the_open = [each | {"bid": 0.95 * each["bid"], "ask": 0.95 * each["ask"]} for each in quotes]
    both, alone = fitted(at_the_open + quotes), fitted(quotes)
    assert both.market == alone.market
    assert both.left_out["repeated"] >= alone.fitted


def test_heston_with_leverage_fits_both():
    fit, alone = (
        fitted(chain(), {"type": "heston", "leverage": True}, sticky="moneyness"),
        fitted(chain(), {"type": "heston"}),
    )
    assert fit.model == alone.model.model_copy(update={"leverage": True})
    assert fit.market.surface.sticky == "moneyness"
    assert alone.inside_spread < 0.99 * fit.fitted <= fit.inside_spread


def test_an_american_chain_over_cash_gives_its_americans_back():
    market = MARKET | {"dividends": [{"time": 0.2, "amount": 1.5}]}
    terms = [
        ("put" if strike < 100 else "call", float(strike), time) for time in (0.25, 0.5) for strike in range(80, 121, 5)
    ]
    values = [
        price(
            {"type": "black_scholes", "sigma": 0.25}, option("american", *each), market=market, tolerance=5e-4
        ).price.value
        for each in terms
    ]
    quotes = [
        {"right": right, "strike": strike, "maturity": time, "price": value}
        for (right, strike, time), value in zip(terms, values, strict=True)
    ]
    fit = fitted(quotes, market=market, exercise="american")
    for each, value in list(zip(terms, values, strict=True))[::3]:
        assert price(LOCAL, option("american", *each), market=fit.market, tolerance=0.002).price.value == pytest.approx(
            value, abs=0.005
        )


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"model": LOCAL | {"sigma": 0.2}}, "model.sigma"),
        ({"model": {"type": "nig", "leverage": True}}, "model.leverage"),
        ({"model": {"type": "nig"}, "sticky": "strike"}, "sticky"),
        ({"term_structure": True}, "term_structure"),
        ({"market": MARKET | {"dividend_model": "escrowed"}}, "market.dividend_model"),
    ],
)
def test_a_field_that_it_cannot_honour_is_refused(fields, field):
    with pytest.raises(saltus.InvalidRequest) as refused:
        fitted(chain(), **fields)
    assert refused.value.errors[0].field == field


def test_a_wild_share_with_wide_spreads_is_no_poor_fit_and_its_model_meets_it():
    quotes = []
    for time in (0.1, 0.5, 2.0):
        for rank, strike in enumerate((50.0, 100.0, 150.0, 250.0)):
            bid, ask = (black(strike, time, 1.2 + 0.1 * (-1) ** rank + each) for each in (-0.2, 0.2))
            quotes.append({"maturity": time, "strike": strike, "right": "put", "bid": bid, "ask": ask})
    fit = fitted(quotes)
    assert (fit.inside_spread, fit.rmse_volatility > 0.025, codes(fit)) == (12, True, [])
    assert codes(price(LOCAL, option(maturity=2.0), market=fit.market)) == []
