"""States that are mixes of others share rows on a grid."""

import pytest

from saltus.claims.events import Events
from saltus.contracts.requests import PriceRequest
from saltus.methods.grid.common.states import States, resting_payout
from saltus.planning.request import plan_price
from tests.trades import NOTE, assert_agree, price, request

LONG_NOTE = NOTE | {"maturity": 2.0, "observations": 12, "knock_in_monitoring": 24, "coupon_barrier": 0.95}


@pytest.mark.parametrize("amount", [1e-6, 1.0, 1e9])
def test_a_note_with_memory_needs_three_rows_whatever_its_amount(amount):
    events = plan_price(PriceRequest.parse(request("nig", LONG_NOTE | {"amount": amount}))).problem.claim.form(Events)
    assert len(events.payouts) > 20
    assert (
        max(
            len(transition.cash)
            for transition in States(events, resting_payout(events, knows_options=True)).transitions.values()
        )
        == 3
    )


@pytest.mark.parametrize(("model", "method"), [("kou", "exact"), ("heston", "broadie_kaya")])
def test_those_rows_give_what_paths_through_every_state_do(model, method):
    on_paths = price(model, LONG_NOTE, ["delta", "rho"], method, paths=60_000)
    assert_agree(on_paths, price(model, LONG_NOTE, ["delta", "rho"]), 0.03)
