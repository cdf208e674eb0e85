"""Logs and metrics."""

import json

from tests.guarded import KEY
from tests.trades import option, request


def test_metrics_count_and_logs_carry_ids_but_no_key(guarded, keyed):
    names = (
        "saltus_cache_hits_total",
        "saltus_paths_total",
        'saltus_request_seconds_count{method="POST",route="/v1/price"',
    )
    before, body = [keyed.metric(name) for name in names], request("kou", option(), paths=5000)
    job = keyed.post("/v1/price", json=body, headers={"X-Request-ID": "abc-1"}).json()
    keyed.submit(body)
    assert [keyed.metric(name) - each for name, each in zip(names, before, strict=True)] == [1, 5000, 2]
    keyed.get(f"/v1/jobs/{KEY}?key={KEY}")
    text = guarded.log.read_text()
    ours = [line for line in map(json.loads, text.splitlines()) if line.get("job_id") == job["id"]]
    assert {(line["message"], line.get("request_id")) for line in ours} == {
        ("POST /v1/price", "abc-1"),
        ("job succeeded", None),
    }
    assert KEY not in text
