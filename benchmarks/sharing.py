"""What one caller's heavy work costs the others, and the requests that are largest for their bytes."""

import json
import resource
import tempfile
import time

import psutil

from benchmarks.timing import report
from tests.books import position, shock
from tests.processes import serving
from tests.trades import MARKET, TYPICAL, option, request

QUEUE = 40
MEMORY_CAP = 4 * 2**30  # of each process's address space
MARKS = {"market": MARKET | {"valuation_date": "2027-01-04"}, "model": TYPICAL["nig"]}


def a_vanilla_behind(http, work, priority, count):
    grids = [request("heston", option("american", "put", 80 + k), ["delta", "gamma", "model.*"]) for k in range(count)]
    jobs = [http.submit(grid, fresh=True, wait=0, priority=priority) for grid in grids]
    started = time.perf_counter()
    assert http.submit(request("heston", option(), ["delta"]), fresh=True)["status"] == "succeeded"
    report(f"a vanilla behind {work}", time.perf_counter() - started, " s", at_most=0.5)
    for job in jobs:
        http.delete(f"/v1/jobs/{job['id']}")


def run_of(underlyings, trades_each=1, product=None, tags_of=lambda _: {}, **fields):
    names = [f"U{k}" for k in range(underlyings)]
    trades = [
        position(f"T{k}", product or option(maturity="2028-01-04"), underlying=name) | {"tags": tags_of(k)}
        for k, name in enumerate(names * trades_each)
    ]
    return {"portfolio": {"trades": trades}, "underlyings": dict.fromkeys(names, MARKS)} | fields


def heavy_runs():
    ladder = [shock("spot", relative=k / 2000) for k in range(1000)]
    decade = shock("valuation_date", absolute=3650)
    yield "500 underlyings by 1,000 scenarios", run_of(500, scenarios=ladder)
    yield (
        "the same, of volatility",
        run_of(500, scenarios=[shock("volatility", absolute=k / 5000) for k in range(1000)]),
    )
    yield "the same, with every Greek", run_of(500, scenarios=ladder, greeks=["model.*"], scenario_greeks=True)
    yield "100 shocks of 3,650 days", run_of(1, scenarios=[decade] * 100)
    yield "50 such shocks on 50 underlyings", run_of(50, scenarios=[decade] * 50)
    daily = option("asian", maturity="2066-01-04", fixings={"every": "1D"})
    yield "500 trades of 10,000 dates", run_of(500, product=daily)
    curve = {"times": [k / 12 for k in range(1, 361)], "zero_rates": [0.03] * 360}
    curved = {f"U{k}": MARKS | {"market": MARKS["market"] | {"rate": curve}} for k in range(50)}
    later = [shock("valuation_date", absolute=days) for days in range(1, 301)]
    yield "300 later days, on 50 curves of 360 pillars", run_of(50, scenarios=later) | {"underlyings": curved}
    returns = {f"U{k}": [(day % 7 - 3) / 100 for day in range(1000)] for k in range(500)}
    yield "500 underlyings by 1,000 returns", run_of(500, value_at_risk={"confidence": 0.99, "returns": returns})


def answers_to_heavy_runs(http):
    for work, body in heavy_runs():
        text = json.dumps(body)
        reply = http.post("/v1/risk?wait=0", content=text, headers={"Content-Type": "application/json"})
        assert reply.status_code in (202, 422), reply.text
        detail = f"{reply.status_code}, for {len(text) / 2**20:.1f} MB"
        report(f"the answer to {work}", reply.elapsed.total_seconds(), " s", at_most=1, detail=detail)
        if reply.status_code == 202:
            assert http.job(reply.json(), wait=3)["status"] != "failed"
            http.delete(f"/v1/jobs/{reply.json()['id']}")


def answer_to_many_dates(http):
    body = request("svcj", option("asian", fixings=20_000), ["delta", "model.*"], method="monte_carlo")
    reply = http.post("/v1/price?wait=0", json=body).raise_for_status()
    report("the answer to a simulation of SVCJ on 20,000 dates", reply.elapsed.total_seconds(), " s", at_most=1)
    http.delete(f"/v1/jobs/{reply.json()['id']}")


def many_tags(http):
    body = run_of(1, 500, tags_of=lambda k: {f"{k} {name}": "text" for name in range(40)})
    job = http.finished(http.submit(body, "risk"))
    http.put("/v1/portfolios/tagged", json=body["portfolio"]).raise_for_status()
    paths = {"run's page": f"/v1/jobs/{job['id']}/report", "workbook": f"/v1/jobs/{job['id']}/trades.xlsx"}
    for what, path in (paths | {"book's page": "/stored/portfolios?name=tagged"}).items():
        reply = http.get(path).raise_for_status()
        detail = f"{len(reply.content) / 2**20:.1f} MB"
        report(f"500 trades with 40 tags of their own: the {what}", reply.elapsed.total_seconds(), " s", detail=detail)


def main():
    with tempfile.TemporaryDirectory() as data, serving(data, max_queued_jobs=QUEUE) as service:
        service.await_desk()
        a_vanilla_behind(service.http, "thirty Heston grids", "interactive", 30)
        a_vanilla_behind(service.http, "a full queue of batch jobs", "batch", QUEUE)
        for process in psutil.Process(service.process.pid).children(recursive=True):
            process.rlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
        many_tags(service.http)
        answers_to_heavy_runs(service.http)
        answer_to_many_dates(service.http)
