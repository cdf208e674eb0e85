"""A desk's day, against a running service: python examples/desk_day.py [URL]

It calibrates, stores the marks, uploads the book, runs the risk, and schedules that run for every weekday night.
"""

import json
import os
import random
import sys
from pathlib import Path
from urllib.parse import quote
from urllib.request import Request, urlopen

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
HERE = Path(__file__).parent
SMILES = {"2027-04-16": (0.236, 0.200, 0.176), "2027-12-17": (0.222, 0.203, 0.188), "2028-12-15": (0.219, 0.206, 0.195)}


def call(method, path, body=None):
    is_file = isinstance(body, bytes)
    headers = {"Content-Type": "text/csv" if is_file else "application/json"}
    if key := os.environ.get("SALTUS_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    data = body if is_file or body is None else json.dumps(body).encode()
    with urlopen(Request(URL + path, data, headers, method=method)) as reply:
        return json.load(reply)


def compute(path, body):
    job = call("POST", path, body)
    while job["status"] in ("queued", "running"):
        job = call("GET", f"/v1/jobs/{job['id']}?wait=30")
    print(f"{path} {job['status']}: {URL}/v1/jobs/{job['id']}/report")
    return job["result"] or sys.exit(job["error"])


marks = json.loads((HERE / "marks.json").read_bytes())
quotes = [
    {"maturity": day, "strike": strike, "implied_volatility": volatility}
    for day, smile in SMILES.items()
    for strike, volatility in zip((90, 100, 110), smile, strict=True)
]
fit = compute("/v1/calibrate", {"market": marks["ACME"]["market"], "model": {"type": "heston"}, "quotes": quotes})
print(f"  ACME fits its quotes to {100 * fit['rmse_volatility']:.2f} volatility points")

marks["ACME"]["model"] = fit["model"]
for name, each in marks.items():
    call("PUT", f"/v1/underlyings/{quote(name)}", each)
print("stored", call("PUT", "/v1/portfolios/desk", (HERE / "book.csv").read_bytes())["trade_count"], "trades")

made_up = random.Random(1)
request = {
    "portfolio": "desk",
    "greeks": ["delta", "gamma"],
    "scenarios": [
        {"name": "crash", "shocks": [{"field": "spot", "relative": -0.2}]},
        {"name": "rally", "shocks": [{"field": "spot", "relative": 0.1}]},
        {"name": "rates up", "shocks": [{"field": "rate", "absolute": 0.01}]},
        {"name": "ACME variance doubles", "shocks": [{"underlying": "ACME", "field": "model.v0", "relative": 1}]},
    ],
    "value_at_risk": {
        "confidence": 0.95,
        "returns": {name: [made_up.gauss(0, 0.013) for _ in range(100)] for name in marks},
    },
}
risk = compute("/v1/risk", request)
figures = {"value": risk["totals"]["value"], **{each["name"]: each["pnl"] for each in risk["scenarios"]}}
for name, each in (figures | {"95% value at risk": risk["value_at_risk"]["var"]}).items():
    print(f"  {name:<24}{each['value']:>12,.2f} ± {each['std_error']:.2f}")

schedule = call(
    "PUT", "/v1/schedules/overnight", {"cron": "0 22 * * 1-5", "timezone": "Europe/London", "request": request}
)
print(f"the next run is at {schedule['next_fire_time']}: see {URL}/v1/schedules/overnight/runs")
