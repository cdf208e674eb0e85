from datetime import date

import pytest

import saltus
from tests.trades import MARKET, option, price, refused_field

DATED = MARKET | {"valuation_date": "2027-01-29"}


def asian(fixings, maturity="2027-06-01"):
    return option("asian", maturity=maturity, fixings=fixings, average="geometric")


@pytest.mark.parametrize(
    ("calendar", "period", "maturity", "dates"),
    [
        # 28 February is a Sunday, 29 March is Easter Monday, and 29 May is a Saturday before a holiday.
        ("XLON", "1M", "2027-06-01", ["2027-02-26", "2027-03-30", "2027-04-29", "2027-05-28", "2027-06-01"]),
        (None, "1M", "2027-06-01", ["2027-02-26", "2027-03-29", "2027-04-29", "2027-05-31", "2027-06-01"]),
        (None, "1M", "2027-02-27", ["2027-02-26", "2027-02-27"]),
        (None, "1Y", "2027-06-01", ["2027-06-01"]),
        (None, "9999Y", "2027-06-01", ["2027-06-01"]),
        ({"holidays": ["2027-02-02"]}, "1D", "2027-02-06", ["2027-02-01", "2027-02-03", "2027-02-04", "2027-02-05"]),
        ({"holidays": ["2027-02-05"]}, "1W", "2027-02-12", ["2027-02-08", "2027-02-12"]),
    ],
)
def test_a_period_gives_these_dates(calendar, period, maturity, dates):
    by_period = price("nig", asian({"every": period}, maturity), market=DATED | {"calendar": calendar})
    assert by_period.price == price("nig", asian(dates, maturity), market=DATED).price


def test_a_period_ages():
    closes = {"2027-02-26": 104.0, "2027-03-29": 97.0}
    market = MARKET | {"valuation_date": date(2027, 4, 5), "history": closes}
    aged = price("nig", asian({"every": "1M"}) | {"start_date": "2027-01-29"}, market=market)
    assert aged.price == price("nig", asian([*closes, "2027-04-29", "2027-05-31", "2027-06-01"]), market=market).price


def test_an_unknown_calendar_is_given_the_nearest():
    with pytest.raises(saltus.InvalidRequest, match=r"market\.calendar.*XLON"):
        price("nig", option(), market=DATED | {"calendar": "xlond"})


@pytest.mark.parametrize(
    ("market", "product", "field"),
    [
        (DATED | {"calendar": "XNYS"}, asian({"every": "1Y"}, "2110-01-01"), "market.calendar"),
        (MARKET, asian({"every": "1M"}, 1.0), "market.valuation_date"),
        (DATED, asian({"every": "monthly"}), "product.fixings.every"),
        (DATED, asian({"every": "1D"}, "2027-01-31"), "product.fixings"),
        (DATED, asian({"every": "1D"}, "2126-01-01"), "product.fixings"),
    ],
)
def test_refusals_name_the_field(market, product, field):
    assert refused_field("nig", product, market=market) == field
