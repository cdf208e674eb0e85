"""A claim that the methods have never seen is valued from what it offers, with no change in them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest

import saltus
from saltus.claims.claim import Claim, Hints
from saltus.claims.event_claim import EventClaim
from saltus.claims.events import ENDED, Events, Payout, Trigger
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.claims.trade import Trade
from saltus.laws.cache import TableStore
from saltus.market.world import World
from saltus.methods.start import start_pricings
from saltus.planning.price import Question, plan_trade
from tests.trades import MARKET, assert_agree, assert_covers, option, request

TIMES = np.array([0.25, 0.5, 0.75, 1.0])


def value(claim, model, greeks, method, **accuracy):
    asked = saltus.PriceRequest.parse(request(model, option(), greeks, method, **accuracy))
    world = World.of_one(asked.market, asked.model)
    plan = plan_trade(Trade(1.0, claim), world, Question(asked.greeks, asked.accuracy, 0, asked.method))
    return start_pricings([plan], TableStore())[0].run()


class SquaredReturn(PathPayoff):
    def value(self, log_prices):
        return (log_prices[-1] - log_prices[0]) ** 2


@dataclass(frozen=True, eq=False)
class OnlyAPayoff(Claim):
    hints = Hints(growth=None)

    def payoff(self, timeline):
        return SquaredReturn()


@dataclass(frozen=True, eq=False)
class Note(EventClaim):
    """It pays coupons, may be called, and holds a short put once it has knocked in."""

    @cached_property
    def events(self):
        knocked_in = 1
        triggers = [Trigger(range(4), 85.0, -1.0, knocked_in)]
        for state in (0, knocked_in):
            triggers.append(Trigger(range(4), 95.0, 1.0, state, pays=2.0, state=state))
            triggers.append(Trigger((1, 2), 110.0, 1.0, ENDED, pays=100.0, state=state))
        return Events((Payout(100.0), Payout(100.0, StrikePayoff(-100.0, 1.0, 100.0, -1.0))), tuple(triggers))


def test_a_payoff_alone_is_simulated_with_its_greeks():
    result = value(
        OnlyAPayoff(TIMES), {"type": "black_scholes", "sigma": 0.2}, ["delta", "vega"], "auto", paths=400_000
    )
    discount, drift = math.exp(-MARKET["rate"]), 0.75 * (MARKET["rate"] - MARKET["dividend_yield"] - 0.02)
    assert_covers(result.price, discount * (0.75 * 0.04 + drift**2), 1e-4)
    assert_covers(result.greeks["delta"], 0.0, 2e-5)
    assert_covers(result.greeks["vega"], discount * 0.75 * (0.4 - 0.4 * drift), 0.004)


def test_an_estimator_that_a_payoff_does_not_offer_is_refused():
    for estimator in ("conditional", "pathwise"):
        with pytest.raises(saltus.InvalidRequest, match=r"method\.estimator"):
            value(OnlyAPayoff(TIMES), "kou", ["delta"], {"type": "exact", "estimator": estimator})


@pytest.mark.parametrize("model", ["kou", "variance_gamma"])
def test_events_with_several_states_run_on_the_grid_and_in_simulation_alike(model):
    greeks = ["delta", "rho", "theta", "model.sigma"]
    simulated = value(Note(TIMES), model, greeks, "exact", paths=400_000)
    assert_agree(simulated, value(Note(TIMES), model, greeks, "recursion"), 0.05)
