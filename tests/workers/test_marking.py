"""From a stored chain to marks, by hand and overnight, and the pages of what is stored."""

import asyncio
import html
import io
import json
import re
import subprocess
from datetime import UTC, datetime

import openpyxl
import pytest

from saltus.contracts.base import MAX_DATES
from saltus.contracts.books import Marks
from saltus.contracts.calibration import CalibrationRequest
from tests.app.test_chain_files import CBOE, FILES
from tests.books import day, position, shock
from tests.processes import SALTUS, environment, until
from tests.trades import TYPICAL, option
from workers.jobs.job_record import read_job
from workers.jobs.job_store import JobStore
from workers.jobs.snapshots import Snapshots
from workers.jobs.submission import prepare_submission
from workers.records.marks_store import MarksStore
from workers.records.record import Change, Writer
from workers.records.record_store import RecordStore
from workers.schedules.schedule import Schedule, ScheduleStore
from workers.schedules.scheduler import Scheduler, _DueSchedule
from workers.store.connections import connect
from workers.store.desks import Desk
from workers.worker import runner as work
from workers.worker.leases import TaskStore
from workers.worker.watchdog import Watchdog

FIT = {"market": {"rate": 0.03}, "model": {"type": "black_scholes"}, "quotes": "acme", "imply_forwards": True}
OLD_MARKS = {
    "market": {"spot": 990.0, "rate": 0.03, "valuation_date": day(0), "history": {day(-1): 985.0}},
    "model": TYPICAL["nig"],
}


@pytest.fixture(autouse=True)
def chain(http):
    receipt = http.put("/v1/chains/acme", content=CBOE).json()
    assert (receipt["quote_count"], receipt["spot"]) == (6, 1001.5)


def codes(result):
    return [each["code"] for each in result["warnings"]]


def fit(http, name, **fields):
    return http.submit(FIT | {"store_as": name} | fields, "calibrate")["result"]


def test_a_good_fit_becomes_the_marks_and_the_old_spot_a_close(http):
    for _ in range(2):  # the second time, no cache may answer
        http.delete("/v1/underlyings/M")
        http.put("/v1/underlyings/M", json=OLD_MARKS)
        result, closes = fit(http, "M"), {day(-1): 985.0, day(0): 990.0}
        marks = {"market": result["market"] | {"history": closes}, "model": result["model"]}
        assert (result["stored_as"], http.get("/v1/underlyings/M").json()) == ("M", marks)
        assert (marks["market"]["spot"], marks["market"]["valuation_date"]) == (1001.5, day(4))


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"max_rmse": 1e-9}, "above max_rmse"),
        ({"model": {"type": "bates"}}, "do not pin it"),
        ({"market": {"rate": 0.03, "spot": 1020.0}}, "another day or spot"),
        ({"market": {"rate": 0.03, "valuation_date": day(5)}}, "another day or spot"),
    ],
)
def test_a_poor_fit_is_never_stored(http, fields, reason):
    result = fit(http, "unmarked", **fields)
    assert (result["stored_as"], codes(result)[-2:]) == (None, ["poor_fit", "marks_not_stored"])
    assert reason in result["warnings"][-2]["message"]
    assert http.get("/v1/underlyings/unmarked").status_code == 404


def test_an_old_chain_rolls_nothing_back(http):
    later = OLD_MARKS | {"market": OLD_MARKS["market"] | {"valuation_date": day(8)}}
    before = http.put("/v1/underlyings/later", json=later).json()["version"]
    assert codes(fit(http, "later")) == ["marks_not_stored"]
    assert http.get("/v1/underlyings/later/versions").json()["versions"][0]["version"] == before


def test_a_fit_is_made_on_the_stored_terms_and_keeps_them(http):
    dividends = [{"time": day(days), "amount": amount, "fraction": None} for days, amount in ((2, 1.0), (20, 2.0))]
    terms = {"dividends": dividends, "calendar": "XNYS", "day_count": "ACT/360", "currency": "USD"}
    http.put("/v1/underlyings/terms", json=OLD_MARKS | {"market": OLD_MARKS["market"] | terms})
    stored, afresh = fit(http, "terms"), fit(http, None, market={"rate": 0.03} | terms)
    assert (stored["model"], stored["market"]) == (afresh["model"], afresh["market"])
    assert terms.items() <= http.get("/v1/underlyings/terms").json()["market"].items()

    fit(http, "terms", market={"rate": 0.03, "dividends": [], "day_count": "ACT/365F"})
    market = http.get("/v1/underlyings/terms").json()["market"]
    assert (market["dividends"], market["day_count"], market["currency"]) == (dividends[:1], "ACT/365F", "USD")


def test_the_stored_yield_is_kept_where_parity_gives_none(http):
    quotes = [{"maturity": day(90), "strike": 1000.0, "implied_volatility": 0.2}]
    market = {"spot": 1000.0, "rate": 0.03, "valuation_date": day(1)}
    for given, kept in (({}, 0.02), ({"dividend_yield": 0.0}, 0.0)):
        http.put("/v1/underlyings/yield", json=OLD_MARKS | {"market": OLD_MARKS["market"] | {"dividend_yield": 0.02}})
        fit(http, "yield", quotes=quotes, market=market | given, imply_forwards=None)
        assert http.get("/v1/underlyings/yield").json()["market"]["dividend_yield"] == kept


def test_a_curve_that_is_written_once_serves_after_its_first_pillar(http):
    curve = {"times": [day(1), day(90), day(365)], "zero_rates": [0.02, 0.03, 0.04]}
    assert fit(http, None, market={"rate": curve})["market"]["rate"] == {name: each[1:] for name, each in curve.items()}


def perform_tasks(settings):
    runner = work.TaskRunner(TaskStore(settings, "test"), Watchdog(gives_way=False))
    while connect(settings).keys("saltus:*waiting:*"):
        runner.perform()


@pytest.mark.parametrize("moment", ["while it waits", "as it ends"])
@pytest.mark.parametrize("what", ["closes", "marks"])
def test_what_is_stored_during_a_calibration_is_kept(http, bare, monkeypatch, moment, what):
    client = connect(bare)
    records, marked = RecordStore(Desk(bare)), work.marked
    underlyings, closes = MarksStore(records), {day(-2): 980.0, day(-1): 986.0}  # one is new, and one is corrected
    newer = Marks.parse(OLD_MARKS | {"market": OLD_MARKS["market"] | {"history": closes}})

    def store_newer():
        if what == "marks":
            underlyings.put("M", newer, Writer())
        else:
            underlyings.add_closes("M", newer.market.history, Writer())

    def overtaken(*arguments):
        monkeypatch.undo()
        ending = marked(*arguments)
        store_newer()
        return ending

    async def submitted(request):
        async with JobStore(bare).running() as jobs:
            resolved = Snapshots(Desk(bare)).resolve(request)
            return await jobs.submit(prepare_submission(Desk(bare), "calibrate", request, resolved, key="desk"))

    underlyings.put("M", Marks.parse(OLD_MARKS), Writer())
    records.put("chains", "acme", Change(http.get("/v1/chains/acme").content))
    job = asyncio.run(submitted(CalibrationRequest.parse(FIT | {"store_as": "M"})))
    if moment == "while it waits":
        store_newer()
    else:
        monkeypatch.setattr(work, "marked", overtaken)
    perform_tasks(bare)

    (marks, record, _), result = underlyings.get("M"), json.loads(read_job(Desk(bare), job.id).result.read(client))
    if what == "marks":
        assert (marks, codes(result)) == (newer, ["marks_not_stored"])
    else:
        assert (marks.model.type, record.version.key, codes(result)) == ("black_scholes", "desk", [])
        assert marks.model_dump(mode="json")["market"]["history"] == closes | {day(0): 990.0}


@pytest.mark.slow
def test_a_fit_is_returned_when_its_closes_and_the_stored_ones_are_too_many(http):
    history = {day(-k): 985.0 for k in range(1, 2 * MAX_DATES + 1)}
    http.put(
        "/v1/underlyings/L", json=OLD_MARKS | {"market": OLD_MARKS["market"] | {"history": history}}
    ).raise_for_status()
    body = FIT | {"store_as": "L", "market": {"rate": 0.03, "history": {day(0): 990.0}}}
    result = http.submit(body, "calibrate")["result"]
    assert (result["model"]["type"], codes(result)) == ("black_scholes", ["marks_not_stored"])
    assert http.get("/v1/underlyings/L").json()["model"]["type"] == "nig"


def test_a_scheduled_calibration_that_is_forgotten_is_not_submitted_again(http, bare, monkeypatch):
    client, records = connect(bare), RecordStore(Desk(bare))
    schedules = ScheduleStore(records)
    records.put("chains", "acme", Change(http.get("/v1/chains/acme").content))
    request = {"portfolio": {"trades": [position("T", option(strike=990.0))]}, "date": day(4)}
    calibrations = [FIT | {"store_as": name} for name in "AB"]
    schedules.put("night", Schedule(cron="0 0 1 1 *", request=request, calibrations=calibrations), Writer())
    unfired = schedules.get("night")
    due = unfired[0].next_fire_time

    Scheduler(bare).fire_due_schedules(due)
    perform_tasks(bare)
    Scheduler(bare).fire_due_schedules(due)
    ended, waiting = client.zrange("saltus:jobs", 0, -1)
    for job_id in (ended, waiting):
        TaskStore(bare, "test").call("cancel", "default", job_id, 1)  # which forgets it
    Scheduler(bare).fire_due_schedules(due)
    with monkeypatch.context() as patch:  # a rival that read the schedule just before it fired
        patch.setattr(ScheduleStore, "get", lambda *_: unfired)
        _DueSchedule(Desk(bare), "night").fire(due)

    (run,) = schedules.runs("night", 10)
    assert client.zrange("saltus:jobs", 0, -1) == [run.job_id.encode()]
    assert [each.stored_as for each in run.calibrations] == ["A", None]
    assert "forgotten" in run.calibrations[1].error
    assert client.keys("saltus:calibrations:*") == []


def fire(service, name):
    runs = len(service.http.get(f"/v1/schedules/{name}/runs").json()["runs"])
    service.redis().zadd("saltus:due", {name: datetime.now(UTC).timestamp() - 1})
    run, *_ = until(lambda: (found := service.http.get(f"/v1/schedules/{name}/runs").json()["runs"])[runs:] and found)
    return run, service.http.finished({"id": run["job_id"]})["result"]


def test_the_overnight_run_marks_itself_and_explains_its_change(service):
    http = service.http
    book = f"id,underlying,quantity,type,right,strike,maturity,Desk,Buch\n=T,N,1,european,call,1000,{day(60)},<i>x,y"
    http.put("/v1/portfolios/night?other_columns=tags", content=book).raise_for_status()
    request = {"portfolio": "night", "explain_since": "previous", "group_by": ["desk"], "date": day(4)}
    calibrations = [FIT | {"store_as": "N"}, FIT | {"quotes": "absent", "store_as": "O"}]
    http.put(
        "/v1/schedules/night", json={"cron": "0 0 1 1 *", "request": request, "calibrations": calibrations}
    ).raise_for_status()

    run, first = fire(service, "night")
    assert [each["stored_as"] for each in run["calibrations"]] == ["N", None]
    assert codes(first) == ["calibration_failed", "fixed_date", "nothing_to_explain", "extra_columns"]
    assert first["totals"]["value"]["value"] == pytest.approx(25.5, abs=0.5)

    http.put("/v1/chains/acme?spot=1011.5", content=CBOE)
    later, second = fire(service, "night")
    assert (second["explain"]["since"], second["explain"]["spot"]["value"]) == (
        run["job_id"],
        pytest.approx(5.3, abs=0.5),
    )

    assert later["job_id"] in http.get("/stored").text
    assert "night: 1 trade on 1 underlying" in http.get("/").text
    for collection, name in (("portfolios", "night"), ("underlyings", "N"), ("chains", "acme"), ("schedules", "night")):
        page = http.get(f"/stored/{collection}", params={"name": name})
        assert (page.status_code, "<i>" in page.text) == (200, False)
    page = http.get(f"/v1/jobs/{later['job_id']}/report").text
    labels = json.loads(re.search(r'"text": ?(\[.*?\])', html.unescape(page[page.index("From the earlier run") :]))[1])
    assert labels[-3:-1] == ["0", "0"]  # the waterfall's fx and trades

    workbook = openpyxl.load_workbook(io.BytesIO(http.get(f"/v1/jobs/{later['job_id']}/trades.xlsx").content))
    assert workbook.sheetnames == ["Totals", "Warnings", "Explanation", "Profit by trade", "Groups", "Trades"]
    trade_id, _, _, value, *_ = workbook["Trades"][2]
    assert (trade_id.value, trade_id.data_type) == ("=T", "s")
    assert value.value == pytest.approx(second["totals"]["value"]["value"], rel=1e-14)
    http.delete("/v1/schedules/night")


def test_scenarios_that_fill_a_grid_are_a_heat_map(http):
    def scenario(spot, volatility):
        shocks = shock("spot", relative=spot)["shocks"] + shock("volatility", absolute=volatility)["shocks"]
        return {"name": f"{spot} {volatility}", "shocks": shocks}

    grid = [scenario(spot, volatility) for spot in (-0.1, 0, 0.1) for volatility in (0, 0.05)]
    body = {"portfolio": {"trades": [position("T", option(strike=990.0))]}, "underlyings": {"A": OLD_MARKS}}
    pages = [
        http.get(f"/v1/jobs/{http.submit(body | {'scenarios': each}, 'risk')['id']}/report")
        for each in (grid, grid[1:])
    ]
    assert ["heatmap" in page.text for page in pages] == [True, False]


@pytest.mark.slow
def test_the_command_names_the_options_that_it_lacks_and_prints_marks(tmp_path):
    (tmp_path / "A.csv").write_text(FILES["yfinance"])
    command = [*SALTUS, "calibrate", tmp_path / "A.csv", "--model", "black_scholes", "--format", "marks"]
    refused = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert [line.split()[1] for line in refused.stderr.splitlines()] == ["--spot:", "--rate:", "--date:"]
    printed = subprocess.check_output(
        [*command, "--spot", "1001.5", "--rate", "0.03", "--date", day(4)], env=environment()
    )
    assert json.loads(printed)["A"]["model"]["sigma"] == pytest.approx(0.16, abs=0.01)
