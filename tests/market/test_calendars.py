from datetime import date

import holidays
import pytest

import saltus
from saltus.market.calendars import LAST_KNOWN_YEARS, Calendar
from tests.trades import MARKET, option, price, refused_field

DATED = MARKET | {"valuation_date": "2027-01-29"}


def asian(fixings, maturity="2027-06-01"):
    return option("asian", maturity=maturity, fixings=fixings, average="geometric")


@pytest.mark.parametrize(
    ("calendar", "period", "maturity", "dates"),
    [
        # 28 February is a Sunday, 29 March is Easter Monday, and 29 May is a Saturday before a holiday.
        ("XLON", "1M", "2027-06-05", ["2027-02-26", "2027-03-30", "2027-04-29", "2027-05-28", "2027-06-05"]),
        (None, "1M", "2027-06-08", ["2027-02-26", "2027-03-29", "2027-04-29", "2027-05-31", "2027-06-08"]),
        # A period of a month or more gives no date in the seven days before the maturity. A shorter one does.
        (None, "1M", "2027-06-07", ["2027-02-26", "2027-03-29", "2027-04-29", "2027-06-07"]),
        (None, "1M", "2027-02-27", ["2027-02-27"]),
        (None, "13W", "2027-05-03", ["2027-05-03"]),
        (None, "2W", "2027-02-15", ["2027-02-12", "2027-02-15"]),
        (None, "1Y", "2027-06-01", ["2027-06-01"]),
        (None, "9999Y", "2027-06-01", ["2027-06-01"]),
        ({"holidays": ["2027-02-02"]}, "1D", "2027-02-06", ["2027-02-01", "2027-02-03", "2027-02-04", "2027-02-05"]),
        ({"holidays": ["2027-02-05"]}, "1W", "2027-02-12", ["2027-02-08", "2027-02-12"]),
    ],
)
def test_a_period_gives_these_dates(calendar, period, maturity, dates):
    by_period = price("nig", asian({"every": period}, maturity), market=DATED | {"calendar": calendar})
    assert by_period.price == price("nig", asian(dates, maturity), market=DATED).price


@pytest.mark.parametrize("today", ["2027-02-26", "2027-02-28"])
def test_a_period_may_keep_to_months_ends(today):
    """31 May is a holiday in London, and the 29th and the 30th are a weekend."""
    market = MARKET | {"valuation_date": today, "calendar": "XLON"}
    by_period = price("nig", asian({"every": "3M", "end_of_month": True}, "2028-02-29"), market=market)
    dates = ["2027-05-28", "2027-08-31", "2027-11-30", "2028-02-29"]
    assert by_period.price == price("nig", asian(dates, "2028-02-29"), market=market).price


def test_a_fixing_on_a_day_that_is_shut_takes_the_last_close():
    """26 and 29 March 2027 are Good Friday and Easter Monday."""
    product, market = asian(["2027-03-29", "2027-06-01"]), MARKET | {"valuation_date": "2027-03-31", "calendar": "XLON"}
    own_close = price("nig", product, market=market | {"history": {"2027-03-29": 104.0}})
    assert price("nig", product, market=market | {"history": {"2027-03-25": 104.0}}).price == own_close.price
    assert refused_field("nig", product, market=market | {"history": {"2027-03-24": 104.0}}) == "market.history"


def test_a_period_ages():
    closes = {"2027-02-26": 104.0, "2027-03-29": 97.0}
    market = MARKET | {"valuation_date": date(2027, 4, 5), "history": closes}
    aged = price("nig", asian({"every": "1M"}) | {"start_date": "2027-01-29"}, market=market)
    assert aged.price == price("nig", asian([*closes, "2027-04-29", "2027-06-01"]), market=market).price


def test_an_unknown_calendar_is_given_the_nearest():
    with pytest.raises(saltus.InvalidRequest, match=r"market\.calendar.*XLON"):
        price("nig", option(), market=DATED | {"calendar": "xlond"})


def test_tokyo_is_shut_for_the_new_year():
    assert Calendar("XTKS").business_days(date(2026, 12, 29), date(2027, 1, 4)) == [
        date(2026, 12, 30),
        date(2027, 1, 4),
    ]


@pytest.mark.parametrize("code", holidays.list_supported_financial(include_aliases=False))
def test_no_calendar_is_used_for_years_in_which_its_holidays_thin_out(code):
    """A new release of `holidays` may know more years, or add an exchange whose table ends."""

    def closures(first, last):
        return len(holidays.financial_holidays(code, years=range(first, last + 1))) / (last + 1 - first)

    last = min(LAST_KNOWN_YEARS.get(code, 2100), holidays.financial_holidays(code).end_year)
    assert closures(max(last - 9, 2026), last) > 0.75 * closures(2023, 2026)


@pytest.mark.parametrize(
    ("market", "product", "field"),
    [
        (DATED | {"calendar": "XSHG"}, asian({"every": "1M"}, "2028-06-01"), "market.calendar"),
        (DATED | {"calendar": "XNYS"}, asian({"every": "1Y"}, "2110-01-01"), "market.calendar"),
        (MARKET, asian({"every": "1M"}, 1.0), "market.valuation_date"),
        (DATED, asian({"every": "2W", "end_of_month": True}), "product.fixings.end_of_month"),
        (DATED, asian({"every": "monthly"}), "product.fixings.every"),
        (DATED, asian({"every": "1D"}, "2027-01-31"), "product.fixings"),
        (DATED, asian({"every": "1D"}, "2126-01-01"), "product.fixings"),
    ],
)
def test_refusals_name_the_field(market, product, field):
    assert refused_field("nig", product, market=market) == field
