import numpy as np
import pytest

import saltus
from saltus.calibration.rough_volatilities import rough_deviations
from saltus.models import model_of
from saltus.numerics.black import time_value
from tests.trades import INVERTIBLE, MARKET, TYPICAL, built, codes, option, price


def quotes_of(model, maturities=(0.25, 1.0, 2.0)):
    terms = [
        {"maturity": time, "strike": strike} for time in maturities for strike in (80.0, 92.0, 100.0, 108.0, 120.0)
    ]
    return [each | {"implied_volatility": price(model, option(**each)).implied_volatility} for each in terms]


def calibrate(model, quotes, **fields):
    return saltus.calibrate({"market": MARKET, "model": model, "quotes": quotes, **fields})


@pytest.mark.parametrize("name", INVERTIBLE)
def test_a_model_fits_its_own_smiles_from_its_own_starts(name):
    typical = built(name)
    truth = typical.replaced(
        {key: value * (0.8 + 0.4 * (k % 2)) for k, (key, value) in enumerate(typical.parameters().items())}
    )
    result = calibrate({"type": name}, quotes_of(truth.terms.model_dump()))
    assert result.rmse_volatility < 1e-4
    if len(truth.parameters()) <= 5:
        assert model_of(result.model).parameters() == pytest.approx(truth.parameters(), rel=0.02)


def test_fixed_parameters_stay_and_the_reported_fit_is_the_models():
    quotes = quotes_of("nig")
    result = calibrate({"type": "heston", "kappa": 2.0}, quotes, fixed=["kappa"])
    assert result.model.kappa == 2.0
    expected = [each["implied_volatility"] for each in quotes_of(result.model.model_dump())]
    assert [each.model_volatility for each in result.quotes] == pytest.approx(expected, abs=1e-5)


def test_a_quote_that_no_volatility_fits_is_reported_and_left_out():
    bad = {"maturity": 1.0, "strike": 50.0, "price": 1.0, "right": "call"}
    result = calibrate({"type": "nig"}, [bad, *quotes_of("nig")])
    assert (codes(result), result.quotes[0].market_volatility) == (["quote_left_out"], None)
    assert result.model.alpha == pytest.approx(TYPICAL["nig"]["alpha"], rel=1e-3)


def test_too_few_quotes_and_bounds_are_warned_of():
    assert "too_few_quotes" in codes(calibrate({"type": "heston"}, quotes_of("heston")[:2]))
    edge = quotes_of(TYPICAL["merton"] | {"intensity": 0.0})
    assert "parameter_at_bound" in codes(calibrate(TYPICAL["merton"], edge, fixed=["jump_mean", "jump_std"]))


@pytest.mark.parametrize("wing", [0.2, 0.5])
def test_far_wings_of_a_short_maturity_are_fitted_exactly(wing):
    smile = {80.0: wing, 100.0: 0.2, 120.0: wing}
    result = calibrate(
        {"type": "black_scholes"},
        [{"maturity": 1 / 365, "strike": k, "implied_volatility": v} for k, v in smile.items()],
    )
    assert [result.model.sigma, *(each.model_volatility for each in result.quotes)] == pytest.approx(
        [(0.2 + 2 * wing) / 3] * 4, abs=1e-5
    )


def test_the_rough_inverse_of_blacks_formula_finds_its_root_from_far_away():
    draw = np.random.default_rng(0)
    deviations = np.exp(draw.uniform(-7, 2, 5000))
    log_moneyness, guesses = deviations * draw.uniform(-6, 6, 5000), deviations * np.exp(draw.uniform(-4, 4, 5000))
    found = rough_deviations(log_moneyness, time_value(log_moneyness, deviations), guesses)
    assert found == pytest.approx(deviations, rel=1e-6)
