"""A Greek is usable, or the result says that it is not."""

from tests.trades import codes, option, price

AVERAGE_STRIKE = {"type": "average_strike", "right": "call", "maturity": 1.0, "fixings": 4}


def test_a_named_method_does_no_more_work_and_names_each_noisy_greek():
    digital, method = option("digital"), {"type": "exact", "estimator": "likelihood_ratio"}
    noisy = price("nig", digital, ["gamma", "cash_gamma"], method, tolerance=0.01)
    assert noisy.paths == price("nig", digital, [], method, tolerance=0.01).paths
    assert (noisy.converged, codes(noisy)) == (True, ["noisy_greek"])
    assert "gamma, cash_gamma" in noisy.warnings[0].message


def test_a_greek_with_its_own_tolerance_is_not_called_noisy():
    method = {"type": "exact", "estimator": "likelihood_ratio"}
    result = price("nig", option("digital"), ["gamma"], method, tolerance=0.01, greek_tolerances={"gamma": 1.0})
    assert codes(result) == []


def test_auto_draws_more_paths_for_a_greek_but_only_so_many():
    alone, with_greek = (price("kou", AVERAGE_STRIKE, greeks, tolerance=0.1) for greeks in ([], ["theta"]))
    assert alone.paths < with_greek.paths <= 17 * alone.paths
    assert codes(with_greek) == []
