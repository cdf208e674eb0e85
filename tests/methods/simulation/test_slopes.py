"""The slopes of one block of paths, path by path, against differences and quadrature on the same draws."""

import numpy as np
import pytest
from scipy import stats

import saltus
from saltus.contracts.methods import BroadieKaya
from saltus.methods.simulation.samplers.base import Response, SamplerSpec
from saltus.methods.simulation.samplers.heston.broadie_kaya import BroadieKayaSampler
from saltus.models.base import STRETCH
from saltus.numerics.random.streams import Stream
from saltus.planning.request import plan_price
from tests.trades import NOTE, TYPICAL, barrier, built, option, request

STEPS, LANES = np.array([0.1, 0.02, 0.5, 0.3]), 200
RESPONSE = Response(*np.random.default_rng(0).normal(size=(2, len(STEPS), LANES)))
JUMPY = TYPICAL["svcj"] | {"intensity": 4.0}


def drawn(model, *names):
    wrt = {name: STEPS if name == STRETCH else None for name in names}
    return BroadieKayaSampler(built(model), SamplerSpec(BroadieKaya(), STEPS, wrt, lanes=LANES)).draw(Stream(0))


@pytest.mark.parametrize("name", ["rho", "jump_mean", "jump_std", "jump_correlation"])
def test_a_parameter_that_moves_no_count_has_the_slope_of_each_path(name):
    def value(move):
        steps = drawn(JUMPY | {name: JUMPY[name] + move})
        return (RESPONSE.by_mean * steps.mean + RESPONSE.by_deviation * steps.deviation).sum(0)

    slopes = drawn(JUMPY, name).slopes(RESPONSE)[name]
    np.testing.assert_allclose(slopes, (value(1e-6) - value(-1e-6)) / 2e-6, rtol=1e-6, atol=1e-7)


def on_twelve_dates(product):
    """Returns a payoff, and the centres and loadings of a few wild paths."""
    problem = plan_price(saltus.PriceRequest.parse(request("nig", product, method="exact"))).problem
    draw = np.random.default_rng(1)
    centres = np.log(100) + draw.normal(0, 0.08, (12, 8)).cumsum(0)
    return problem.claim.payoff(problem.timeline), centres, draw.exponential(0.02, (12, 8)).cumsum(0)


@pytest.mark.parametrize("product", [NOTE, barrier(knock="in", monitoring=12, rebate=1.0), option("asian", fixings=12)])
def test_an_integral_is_the_mean_of_the_plain_payoff_and_has_its_own_slopes(product):
    payoff, centres, loadings = on_twelve_dates(product)
    integral = payoff.integrate(centres, loadings)
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    means = [payoff.value(centres[:, [i]] + loadings[:, [i]] * z).mean() for i in range(centres.shape[1])]
    np.testing.assert_allclose(integral.value(), means, rtol=1e-3, atol=1e-3)

    of_centres, of_loadings = np.random.default_rng(2).normal(size=(2, *centres.shape))
    higher, lower = (payoff.integrate(centres + h * of_centres, loadings + h * of_loadings) for h in (1e-7, -1e-7))
    by_centre, by_loading = integral.slopes()
    slope = (by_centre * of_centres + by_loading * of_loadings).sum(0)
    np.testing.assert_allclose(slope, (higher.value() - lower.value()) / 2e-7, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("terms", [{"kind": "asian", "fixings": 12}, {"kind": "lookback", "monitoring": 12}])
def test_an_integrals_bend_is_its_second_difference_less_its_first(terms):
    payoff, centres, loadings = on_twelve_dates(option(strike=105.0, **terms))
    lower, middle, higher = (payoff.integrate(centres + h, loadings).value() for h in (-1e-4, 0.0, 1e-4))
    bend = (higher - 2 * middle + lower) / 1e-8 - (higher - lower) / 2e-4
    np.testing.assert_allclose(payoff.integrate(centres, loadings).bend(), bend, rtol=1e-4, atol=1e-3)
