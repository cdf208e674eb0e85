"""What a notebook hands the library, and what it shows of a result."""

import numpy as np
import pandas as pd
import pytest

import saltus
from tests.books import day, position
from tests.trades import MARKET, TYPICAL, bits, option, price, request

DATED = MARKET | {"valuation_date": day(0)}


def test_arrays_scalars_and_dates():
    plain = price("nig", option("asian", fixings=[0.25, 0.5, 0.75, 1.0]), ["delta"], seed=3)
    for fixings in (np.linspace(0.25, 1, 4), pd.Series([0.25, 0.5, 0.75, 1]), np.int64(4)):
        product = option("asian", strike=np.float32(100), maturity=np.int64(1), fixings=fixings)
        assert bits(saltus.price(request("nig", product, seed=np.int64(3)) | {"greeks": np.array(["delta"])})) == bits(
            plain
        )

    days = pd.date_range(day(-20), periods=5, freq="10D")
    closes = {day(-20): 98.0, day(-10): 99.0}
    dated = price(
        "nig",
        option("asian", maturity=day(20), fixings=[day(k) for k in range(-20, 21, 10)]),
        market=DATED | {"history": closes},
    )
    history = pd.Series([98.0, 99.0, np.nan], pd.DatetimeIndex([day(-20), day(-10), day(-5)], tz="America/New_York"))
    for fixings, past in ((days, history), (days.to_numpy(), history.to_frame("Close"))):
        market = MARKET | {"valuation_date": pd.Timestamp(day(0)), "history": past}
        assert (
            price("nig", option("asian", maturity=np.datetime64(day(20)), fixings=fixings), market=market).price
            == dated.price
        )


def test_frames_go_in_and_come_out():
    ladder = pd.DataFrame({"type": "european", "right": "call", "strike": np.arange(90, 115, 5), "maturity": 1.0})
    priced = saltus.prices({"market": MARKET, "model": TYPICAL["nig"], "products": ladder}).to_frame()
    quotes = ladder.drop(columns="type").assign(price=priced["price"], implied_volatility=np.nan)
    fit = saltus.calibrate({"market": MARKET, "model": {"type": "nig"}, "quotes": quotes})
    assert fit.to_frame()["market_volatility"].tolist() == pytest.approx(priced["implied_volatility"].tolist())

    trades = ladder.assign(underlying="A", quantity=2).rename_axis("id")
    run = saltus.run_risk({"portfolio": trades, "underlyings": {"A": {"market": MARKET, "model": TYPICAL["nig"]}}})
    assert run.to_frame()["value"].tolist() == pytest.approx((2 * priced["price"]).tolist())


def test_every_result_is_a_table_in_which_text_stays_text():
    marks = {"market": MARKET, "model": TYPICAL["nig"]}
    run = saltus.run_risk({"portfolio": {"trades": [position("<b>x</b>", option())]}, "underlyings": {"A": marks}})
    assert ("<b>x</b>" in str(run), "&lt;b&gt;x" in run._repr_html_()) == (True, True)
    results = {
        "delta": price("nig", option(), ["delta"]),
        "years": saltus.paths(marks | {"times": np.arange(1, 100) / 100}),
        "density": saltus.distribution({"model": marks["model"], "time": 1, "points": np.zeros(1)}),
        "expected_drawdown": saltus.drawdown({"model": marks["model"], "horizon": 1, "accuracy": {"paths": 100}}),
    }
    for word, result in results.items():
        assert (word in repr(result), word in result._repr_html_(), len(result.to_frame()) > 0) == (True, True, True)
        assert len(repr(result).splitlines()) < 50


@pytest.mark.parametrize(
    ("mistake", "name"),
    [
        ({"greks": []}, "greeks"),
        ({"greeks": ["gama"]}, "gamma"),
        ({"model": {"type": "Hestn"}}, "heston"),
        ({"model": TYPICAL["heston"] | {"sigmav": 1}}, "sigma_v"),
        ({"product": option(paymentdate=2)}, "payment_date"),
        ({"market": MARKET | {"dividends": [{"time": 1, "amount": 1, "fracton": 0}]}}, "fraction"),
    ],
)
def test_a_misspelling_suggests_the_nearest_name(mistake, name):
    with pytest.raises(saltus.InvalidRequest, match=f"Did you mean {name}?"):
        saltus.price(request("nig", option()) | mistake)
