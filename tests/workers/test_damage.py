"""One record that cannot be read fails alone, by name."""

import pytest

from tests.books import MARKS, position


def garble(fields):
    return lambda redis, key: redis.hset(key, mapping=dict.fromkeys(fields or redis.hkeys(key), "?"))


DAMAGE = {
    "its body": garble(["body:1"]),
    "what is beside it": garble(["about:1"]),
    "its body gone": lambda redis, key: redis.hdel(key, "body:1"),
    "every field": garble(None),
    "another type of key": lambda redis, key: redis.set(key, "?"),
    "its past": lambda redis, key: redis.zadd(key.replace("stored", "past"), {"?": 10**6}),
    "of an earlier format": lambda redis, key: redis.hset(key, mapping={"format": 2, "packed": "?"}),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_marks(service, damage):
    http = service.http
    for name in ("sound", "broken"):
        http.put(f"/v1/underlyings/{name}", json=MARKS["ACME"]).raise_for_status()
    DAMAGE[damage](service.redis(), "saltus:stored:underlyings:broken")

    price = {"underlyings": ["broken"], "product": {"type": "stock"}}
    replies = [
        http.get("/v1/underlyings/broken"),
        http.get("/stored/underlyings?name=broken"),
        http.patch("/v1/underlyings/broken", json={"market": {"spot": 99}}),
        http.post("/v1/price", json=price),
    ]
    assert [(each.status_code, "'broken'" in each.text) for each in replies] == [(409, True)] * 4
    assert [http.get(path).status_code for path in ("/v1/underlyings", "/stored", "/v1/underlyings/sound")] == [200] * 3
    book = {"trades": [position(name, {"type": "stock"}, underlying=name) for name in ("sound", "broken")]}
    result = http.finished(http.submit({"portfolio": book}, "risk"))["result"]
    assert [bool(row["value"]) for row in result["trades"]] == [True, False]
    assert "unreadable_record" in [warning["code"] for warning in result["warnings"]]

    if http.put("/v1/underlyings/broken", json=MARKS["ACME"]).status_code == 409:
        assert damage in ("every field", "another type of key", "its past")
    else:
        assert http.get("/v1/underlyings/broken").json() == http.get("/v1/underlyings/sound").json()
    for name in ("sound", "broken"):
        assert http.delete(f"/v1/underlyings/{name}?forget=true").status_code == 204
    assert service.redis().keys("saltus:*:underlyings:broken") == []


def test_a_damaged_book_can_be_put_back_from_its_last_version(service):
    http, book = service.http, {"trades": [position("T", {"type": "stock"}) | {"tags": {}, "currency": None}]}
    for _ in range(2):
        http.put("/v1/portfolios/torn", json=book).raise_for_status()
    service.redis().hset("saltus:stored:portfolios:torn", "body:2", "?")
    assert [
        http.get("/v1/portfolios/torn").status_code,
        http.post("/v1/risk", json={"portfolio": "torn"}).status_code,
    ] == [409] * 2
    http.put("/v1/portfolios/torn", json=http.get("/v1/portfolios/torn?version=1").json()).raise_for_status()
    assert http.get("/v1/portfolios/torn").json() == book


def test_a_damaged_result_is_no_fault_of_the_service(service):
    job = service.http.submit({"underlyings": MARKS, "portfolio": {"trades": []}, "seed": 7}, "risk")
    service.redis().hset("saltus:text:" + service.redis().hget(f"saltus:job:{job['id']}", "result_text"), "0", "?")
    paths = [f"/v1/jobs/{job['id']}{part}" for part in ("", "/report", "/trades.csv")]
    assert [service.http.get(path).status_code for path in paths] == [409] * 3
    assert service.http.delete(f"{paths[0]}?forget=true").status_code == 200
