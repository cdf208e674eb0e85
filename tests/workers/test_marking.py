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
from saltus.contracts.calibration import CalibrationRequest
from tests.app.test_chain_files import CBOE, FILES
from tests.books import day, position, shock
from tests.processes import SALTUS, environment, until
from tests.trades import TYPICAL, option
from workers import work
from workers.connections import connect
from workers.job_record import read_job
from workers.jobs import JobStore
from workers.leases import TaskStore
from workers.preparing import prepared
from workers.record_store import RecordStore, packed
from workers.scheduler import Scheduler
from workers.schedules import Schedule, ScheduleStore
from workers.snapshots import Snapshots
from workers.watchdog import Watchdog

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


def test_a_good_fit_becomes_the_marks_and_a_poor_one_says_that_it_does_not(http):
    body = FIT | {"store_as": "M"}
    for _ in range(2):  # the second time, no cache may answer
        http.put("/v1/underlyings/M", json=OLD_MARKS)
        result = http.submit(body, "calibrate")["result"]
        marks = http.get("/v1/underlyings/M").json()
        assert (result["stored_as"], marks) == ("M", {"market": result["market"], "model": result["model"]})
        assert (marks["market"]["spot"], marks["market"]["history"]) == (1001.5, OLD_MARKS["market"]["history"])

    poor = http.submit(body | {"max_rmse": 1e-9, "market": {"rate": 0.05}}, "calibrate")["result"]
    assert ("stored_as" in poor, codes(poor), http.get("/v1/underlyings/M").json()) == (
        False,
        ["marks_not_stored"],
        marks,
    )


def perform_tasks(settings):
    runner = work.TaskRunner(TaskStore(settings, "test"), Watchdog(gives_way=False))
    while waiting := connect(settings).zrange("saltus:waiting", 0, 0):
        runner.perform(waiting[0].decode())


@pytest.mark.parametrize("moment", ["while it waits", "as it ends"])
def test_what_is_stored_during_a_calibration_is_kept(http, bare, monkeypatch, moment):
    client = connect(bare)
    records, marked = RecordStore(client), work.marked

    def store(history, **terms):
        marks = OLD_MARKS | {"market": OLD_MARKS["market"] | {"history": history, **terms}}
        records.put("underlyings", packed("M", json.dumps(marks)))

    def store_newer():
        closes = {day(-2): 980.0, day(-1): 986.0, day(0): 990.0}  # one is corrected, and one is new
        store(closes, currency="EUR", calendar="XETR")

    def overtaken(*arguments):
        monkeypatch.undo()
        ending = marked(*arguments)
        store_newer()
        return ending

    async def submitted(request):
        async with JobStore(bare).running() as jobs:
            return await jobs.submit("calibrate", prepared(client, request, request), "batch", fresh=True)

    store({day(-2): 980.0, day(-1): 985.0}, currency="USD")
    records.put("chains", packed("acme", http.get("/v1/chains/acme").text))
    body = FIT | {"store_as": "M", "market": {"rate": 0.03, "history": {day(-2): 981.0}}}
    job = asyncio.run(submitted(Snapshots(client).of_calibration(CalibrationRequest.parse(body))))
    if moment == "while it waits":
        store_newer()
    else:
        monkeypatch.setattr(work, "marked", overtaken)
    perform_tasks(bare)

    marks = json.loads(records.get("underlyings", "M").body)
    assert marks["market"]["history"] == {day(-2): 981.0, day(-1): 986.0, day(0): 990.0}
    assert (marks["market"]["currency"], marks["market"]["calendar"]) == ("EUR", "XETR")
    assert marks["model"]["type"] == "black_scholes"
    assert json.loads(read_job(client, job.id).result.read(client))["market"] == marks["market"]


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
    client, records = connect(bare), RecordStore(connect(bare))
    schedules = ScheduleStore(client, records)
    records.put("chains", packed("acme", http.get("/v1/chains/acme").text))
    request = {"portfolio": {"trades": [position("T", option(strike=990.0))]}, "date": day(4)}
    calibrations = [FIT | {"store_as": name} for name in "AB"]
    schedules.put("night", Schedule(cron="0 0 1 1 *", request=request, calibrations=calibrations))
    unfired = schedules.get("night")
    due = unfired.next_fire_time

    Scheduler(bare).fire_due_schedules(due)
    perform_tasks(bare)
    Scheduler(bare).fire_due_schedules(due)
    ended, waiting = client.zrange("saltus:jobs", 0, -1)
    for job_id in (ended, waiting):
        TaskStore(bare, "test").call("cancel", job_id, 1)  # which forgets it
    Scheduler(bare).fire_due_schedules(due)
    with monkeypatch.context() as patch:  # a rival that read the schedule just before it fired
        patch.setattr(ScheduleStore, "get", lambda *_: unfired)
        Scheduler(bare)._fire("night", due)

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
    book = f"id,underlying,quantity,type,right,strike,maturity,Desk\n=T,N,1,european,call,1000,{day(60)},<i>x"
    http.put("/v1/portfolios/night", content=book).raise_for_status()
    request = {"portfolio": "night", "explain_since": "previous", "group_by": ["desk"], "date": day(4)}
    calibrations = [FIT | {"store_as": "N"}, FIT | {"quotes": "absent", "store_as": "O"}]
    http.put(
        "/v1/schedules/night", json={"cron": "0 0 1 1 *", "request": request, "calibrations": calibrations}
    ).raise_for_status()

    run, first = fire(service, "night")
    assert [each["stored_as"] for each in run["calibrations"]] == ["N", None]
    assert codes(first) == ["calibration_failed", "nothing_to_explain", "extra_columns"]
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
    assert workbook.sheetnames == ["Totals", "Warnings", "Explanation", "Groups", "Trades"]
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


def test_the_command_names_the_options_that_it_lacks_and_prints_marks(tmp_path):
    (tmp_path / "A.csv").write_text(FILES["yfinance"])
    command = [*SALTUS, "calibrate", tmp_path / "A.csv", "--model", "black_scholes", "--format", "marks"]
    refused = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert [line.split()[1] for line in refused.stderr.splitlines()] == ["--spot:", "--rate:", "--date:"]
    printed = subprocess.check_output(
        [*command, "--spot", "1001.5", "--rate", "0.03", "--date", day(4)], env=environment()
    )
    assert json.loads(printed)["A"]["model"]["sigma"] == pytest.approx(0.16, abs=0.01)
