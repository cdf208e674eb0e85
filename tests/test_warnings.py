"""Each warning's code is in the docs' one table, and is given where that says."""

import io
import re
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

import saltus
from saltus import engine
from tests.app.test_chain_files import CBOE
from tests.baskets.test_books import run as on_members
from tests.baskets.trades import CLOCKS, WORST, WORST_OF, basket_price
from tests.books import day, position, shock
from tests.calibration.test_calibration import calibrate, quotes_of
from tests.manual import ROOT
from tests.risk.test_deals import night, shares
from tests.risk.test_report import CALL, DATED, run
from tests.trades import LOCAL, MARKET, TYPICAL, barrier, codes, option, price, script
from tests.workers.test_marking import fire
from workers.jobs import snapshots
from workers.records.record import Change
from workers.records.record_store import RecordStore
from workers.store.desks import Desk

WATCHED = barrier(monitoring="continuous", maturity=day(90), start_date=day(-30), breached=False)
LATER = DATED | {"valuation_date": day(1)}
PINNED = {"type": "compound_poisson", "epsilon": 0.25}
PAIR = [{"maturity": 1.0, "strike": 100.0, "right": right, "price": 8.0} for right in ("call", "put")]


def explained_over_a_step_that_is_refused():
    """While only time has passed, the close of the trade's first date is the same as its past fixing."""
    asian = option("asian", maturity=day(30), fixings=[day(1), day(30)], past_fixings=[100.0], average="geometric")
    earlier = run([asian], market=DATED)
    return run([asian], market=DATED | {"valuation_date": day(2), "history": {day(1): 103.0}}, explain_since=earlier)


# A trade's warnings are asked of a run, which shows that they reach it.
ROUNDED = {"time": 1.0, "strikes": [99.9, 100, 100.1], "volatilities": [0.2, 0.201, 0.2]}
OF_THE_LIBRARY = {
    "dividends_exceed_spot": lambda: price(
        "nig", option(), market=MARKET | {"dividends": [{"time": 0.5, "amount": 150}]}
    ),
    "surface_not_met": lambda: price(LOCAL, option(), market=MARKET | {"surface": {"expiries": [ROUNDED]}}),
    "unused_terms": lambda: run([script(("maturity", "pay(1)"), terms={"cupon": 0.02})]),
    "not_converged": lambda: run([barrier()], accuracy={"tolerance": 1e-20}),
    "noisy_greek": lambda: run([barrier()], greeks=["gamma"], accuracy={"paths": 200}),
    "infinite_variance": lambda: run(
        [CALL], TYPICAL["nig"] | {"alpha": 4.1, "beta": 2.5}, accuracy={"paths": 200}, method={"type": "exact"}
    ),
    "bias_not_estimated": lambda: run([CALL], "variance_gamma", method=PINNED, accuracy={"paths": 200}),
    "no_density": lambda: run([CALL], "watanabe", greeks=["gamma"], accuracy={"paths": 200}),
    "kink_at_spot": lambda: run([option("lookback", monitoring=4)], greeks=["delta"]),
    "closes_for_continuous": lambda: run([WATCHED], market=DATED | {"history": {day(-2): 100.0}}),
    "history_gap": lambda: run([WATCHED]),
    "expired": lambda: run([option(maturity=day(-1))]),
    "infinite_moment": lambda: saltus.drawdown(
        {"model": TYPICAL["kou"] | {"eta_up": 1.5}, "horizon": 1, "side": "drawup", "accuracy": {"paths": 200}}
    ),
    "products_failed": lambda: saltus.prices({"market": MARKET, "model": TYPICAL["nig"], "products": [CALL]}),
    "trades_failed": lambda: run([CALL], market=MARKET),
    "greeks_missing": lambda: run([CALL], greeks=["vega"]),
    "stale_marks": lambda: run([CALL], date=day(1)),
    "looks_like_percent": lambda: run([CALL], scenarios=[shock("rate", absolute=0.5)]),
    "volatility_capped": lambda: run([CALL], scenarios=[shock("volatility", absolute=-0.12)]),
    "correlation_differs": lambda: basket_price(CLOCKS, WORST_OF, shared_jumps=0.1, paths=64),
    "correlation_capped": lambda: on_members(
        [{"product": CALL | {"basket": WORST}}], scenarios=[shock("correlation", absolute=0.5)]
    ),
    "no_returns": lambda: run([CALL], value_at_risk={"confidence": 0.5, "returns": {"a": [0.1, 0.2]}}),
    "few_returns": lambda: run([CALL], value_at_risk={"confidence": 0.9, "returns": {"A": [0.1, 0.2]}}),
    "not_explained": lambda: run([CALL], market=MARKET, explain_since=run([CALL])),
    "not_yet_dealt": lambda: night(0, 100.0, [shares(trade_date=day(1))]),
    "backdated": lambda: night(1, 100.0, [shares(price=9.0, trade_date=day(-1))], night(0, 100.0, [])),
    "exercise_now": lambda: run([option("american", "put", 200.0)]),
    "shock_moves_nothing": lambda: run([CALL], scenarios=[shock("dividends", relative=0.5)]),
    "possible_split": lambda: run([CALL], market=DATED | {"history": {day(-1): 200.0}}),
    "adjusted_for_splits": lambda: price("nig", WATCHED, market=DATED | {"splits": [{"time": day(-1), "ratio": 2}]}),
    "explained_in_part": explained_over_a_step_that_is_refused,
    "dividend_postponed": lambda: run(
        [CALL],
        market=LATER | {"dividends": [{"time": day(2), "amount": 1.0}]},
        explain_since=run([CALL], market=DATED | {"dividends": [{"time": day(1), "amount": 1.0}]}),
    ),
    "poor_fit": lambda: calibrate({"type": "black_scholes"}, quotes_of("nig"), max_rmse=0.001),
    "too_few_quotes": lambda: calibrate({"type": "heston"}, quotes_of("nig")[:2]),
    "parameter_at_bound": lambda: calibrate(
        TYPICAL["merton"], quotes_of("black_scholes"), fixed=["jump_mean", "jump_std"]
    ),
    "quote_left_out": lambda: calibrate({"type": "black_scholes"}, [PAIR[0], PAIR[0] | {"strike": 50.0}]),
    "forward_interpolated": lambda: calibrate(
        {"type": "black_scholes"}, [*PAIR, PAIR[0] | {"maturity": 2.0}], market={"spot": 100.0, "rate": 0.0}
    ),
}


def with_a_hidden_row():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["symbol", "quantity"], ["A", 1]):
        book.active.append(row)
    book.active.row_dimensions[2].hidden = True
    book.save(file)
    return file.getvalue()


OF_A_FILE = {
    "trades_left_out": ("portfolios/w", "id,underlying,quantity,type,status\na,A,1,stock,Live\nb,A,1,stock,Cancelled"),
    "listed_contracts": ("portfolios/w", f"underlying,contracts,right,strike,maturity\nA,1,call,100,{day(9)}"),
    "extra_columns": ("portfolios/w?other_columns=tags", "id,underlying,quantity,type,Buch\na,A,1,stock,Flow"),
    "prices_not_read": ("portfolios/w", "id,underlying,quantity,type,premium\na,A,1,stock,4%"),
    "hidden_in_workbook": ("portfolios/w", with_a_hidden_row()),
    "quotes_left_out": ("chains/w", "symbol,price\nA270305C00100000,5\nA1270305C00100000,7"),
    "units_inferred": ("chains/w?spot=100", f"maturity,strike,iv\n{day(9)},100000,0.25"),
    "ignored_columns": ("portfolios/w?ignore=Book", "id,underlying,quantity,type,Book\na,A,1,stock,Flow"),
    "encoding_guessed": ("portfolios/w", "id,underlying,quantity,type\na,Börse,1,stock".encode("cp1252")),
    "read_as_percent": ("chains/w", f"maturity,strike,iv\n{day(9)},100,25"),
}

OF_THE_STORE = ("unreadable_record", "run_not_kept")  # tests/workers/test_damage.py and test_kept_runs.py give these
OF_STORED_MARKS = ("few_volatility_moves",)  # tests/workers/test_ledger.py gives it
OF_A_SCHEDULE = ("cannot_run_yet", "fixed_date")
OF_A_NIGHT = ("calibration_failed", "chain_differs", "poor_fit", "marks_not_stored", "nothing_to_explain", "fixed_date")


def test_the_docs_list_every_code_once_and_each_has_a_test():
    documented = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(
        {*OF_THE_LIBRARY, *OF_A_FILE, *OF_THE_STORE, *OF_STORED_MARKS, *OF_A_SCHEDULE, *OF_A_NIGHT}
    )
    source = "".join(
        path.read_text() for package in ("app", "saltus", "workers") for path in (ROOT / package).rglob("*.py")
    )
    assert set(re.findall(r'Notice\(\s*code="(\w+)"', source)) <= set(documented)


@pytest.mark.parametrize("code", OF_THE_LIBRARY)
def test_the_library_gives(code):
    assert code in codes(OF_THE_LIBRARY[code]())


@pytest.mark.parametrize("code", OF_A_FILE)
def test_an_upload_gives(http, code):
    path, content = OF_A_FILE[code]
    assert [each["code"] for each in http.put(f"/v1/{path}", content=content).json()["warnings"]] == [code]


def test_a_schedule_gives_its_own_and_those_of_its_fits_and_its_page_shows_them(service):
    http, fit = service.http, {"market": {"rate": 0.03}, "model": {"type": "black_scholes"}, "store_as": "W"}
    http.put("/v1/chains/warned", content=CBOE)
    fits = [fit | {"quotes": "absent"}, fit | {"quotes": "warned", "market": {"rate": 0.03, "spot": 1010.0}}]
    book = {"trades": [position("T", option(maturity=day(-1)))]}
    request = {"portfolio": book, "explain_since": "previous", "date": day(0)}
    request["underlyings"] = {"A": {"market": DATED, "model": TYPICAL["nig"]}}
    receipt = http.put("/v1/schedules/warned", json={"cron": "0 0 1 1 *", "request": request, "calibrations": fits})
    assert tuple(each["code"] for each in receipt.json()["warnings"]) == OF_A_SCHEDULE

    night, result = fire(service, "warned")
    http.delete("/v1/schedules/warned")
    page = http.get(f"/v1/jobs/{night['job_id']}/report").text
    for code in (*OF_A_NIGHT, "expired"):
        assert ([each["code"] for each in result["warnings"]].count(code), f"<b>{code}</b>" in page) == (1, True)


def test_a_schedule_does_not_take_an_old_chain_with_no_date_for_todays(bare, monkeypatch):
    body = {"market": MARKET, "model": {"type": "black_scholes"}, "quotes": "old"}
    RecordStore(Desk(bare)).put(
        "chains", "old", Change(b'{"quotes": [{"maturity": 1, "strike": 100, "implied_volatility": 0.2}]}')
    )
    monkeypatch.setattr(snapshots, "_OLDEST_UNDATED_CHAIN", timedelta(0))
    resolved = snapshots.Snapshots(Desk(bare)).resolve(saltus.CalibrationRequest.parse(body), datetime.now(UTC).date())
    assert codes(engine.run(resolved.request, warnings=resolved.warnings)) == ["chain_differs", "poor_fit"]
