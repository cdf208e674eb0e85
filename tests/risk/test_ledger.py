"""Over any chain of runs, the days' profits add up to the last value, less the first, with the cash received, less the costs."""

import pytest

import saltus
from saltus.contracts.ledger import Profit
from tests.risk.desk import Desk

PARTS = ("time", "corrections", "spot", "rates", "dividends", "model", "fx")
CENT = 1e-6


def assert_adds_up(result):
    """Parts make each change and each profit, trades make their groups, and groups make the total."""
    explain, totals = result.explain, result.totals
    trades = [(trade, row.explain) for trade, row in zip(result.snapshot.portfolio.trades, result.trades, strict=True)]
    trades = [(trade, own) for trade, own in trades if own] + [(each, each.explain) for each in explain.removed]
    for own in (explain, *(own for _, own in trades)):
        of_market = sum(getattr(own, name).value for name in PARTS)
        assert own.change.value == pytest.approx(of_market + own.trades.value, abs=CENT)
        assert own.pnl.value == pytest.approx(of_market + own.dealing.value, abs=CENT)
    booked = sum(result.rate_of(row.underlying) * row.value.value for row in result.trades if row.explain)
    assert explain.change.value == pytest.approx(
        booked + explain.cash_paid.value - explain.value_before.value, abs=CENT
    )

    groupings = [(totals.by_underlying, lambda trade: trade.underlying)]
    groupings += [(groups, lambda trade, tag=tag: trade.tags.get(tag, "")) for tag, groups in totals.by_tag.items()]
    for name in Profit.model_fields:
        for groups, group_of in groupings:
            sums = {text: getattr(each.explain, name).value for text, each in groups.items() if each.explain}
            expected = {
                text: sum(getattr(own, name).value for trade, own in trades if group_of(trade) == text) for text in sums
            }
            assert sums == pytest.approx(expected, abs=CENT)
            assert sum(sums.values()) == pytest.approx(getattr(explain, name).value, abs=CENT)


def lived(desk, run=saltus.run_risk):
    """Returns each night's result, with the desk's own cash account kept beside them."""
    results = []
    for today in desk.runs:
        result = run(desk.request(today) | {"explain_since": results[-1] if results else None})
        desk.book_the_cash(today, result.explain.not_explained if results else ())
        results.append(saltus.RiskResult.model_validate_json(result.model_dump_json()))
    return results


@pytest.mark.parametrize("seed", range(12))
def test_the_days_profits_add_up_to_a_plain_cash_account(seed):
    desk = Desk(seed)
    first, *_, last = results = lived(desk)
    made = sum(result.explain.pnl.value for result in results[1:])
    assert made == pytest.approx(last.totals.value.value - first.totals.value.value + desk.cash, abs=CENT)
    assert last.explain.to_date.month.value == pytest.approx(made, abs=CENT)
    assert (last.explain.not_explained, last.overdue) == ([], [])
    for result in results[1:]:
        assert_adds_up(result)
        assert result.explain.unpriced == []
