"""Baskets on stored marks, with a stored matrix."""

import csv
import io

import numpy as np
import openpyxl
import pytest

import saltus
from tests.baskets.test_books import NOTE, PAST, PATHS, dated, day
from tests.baskets.trades import MATRIX, SPOTS, WORST, basket_request
from tests.trades import option


def renamed(document, prefix):
    """Returns it with the members under names of one test's own, as the tests share a service."""
    if isinstance(document, dict):
        return {prefix + key if key in SPOTS else key: renamed(each, prefix) for key, each in document.items()}
    return document


def store_marks(http, underlyings, prefix):
    for name, marks in renamed(underlyings, prefix).items():
        http.put(f"/v1/underlyings/{name}", json=marks).raise_for_status()


def result_of(http, body, kind="price"):
    job = http.finished(http.submit(body, kind))
    return job["id"], job["result"]


def test_a_price_names_its_marks_and_its_matrix_and_follows_them(http):
    store_marks(http, dated(0, PAST), "p")
    assert http.put("/v1/correlations/p", json=renamed(MATRIX, "p")).json()["version"] == 1
    in_full = renamed(basket_request(dated(0, PAST), NOTE, ["delta", "correlation"], **PATHS), "p")
    by_name = in_full | {"underlyings": ["pA", "pB", "pC"], "correlations": "p"}
    job, found = result_of(http, by_name)
    expected = saltus.price(in_full).model_dump(mode="json")
    assert [found[each] for each in ("price", "by_underlying", "by_pair")] == [
        expected[each] for each in ("price", "by_underlying", "by_pair")
    ]
    page = http.get(f"/v1/jobs/{job}/report").text
    assert "pB" in page
    assert "correlation" in page

    stronger = {"A": {"B": 0.9, "C": 0.9}, "B": {"C": 0.9}}
    http.put("/v1/correlations/p", json=renamed(stronger, "p")).raise_for_status()
    assert result_of(http, by_name)[1]["price"]["value"] > found["price"]["value"]
    assert http.get("/v1/correlations/p?version=1").json() == renamed(MATRIX, "p")
    assert "p" in [each["name"] for each in http.get("/v1/correlations").json()["items"]]
    live = result_of(http, by_name | {"spots": {"pB": 30.0}})[1]
    assert live["price"]["value"] < 0.8 * found["price"]["value"]
    assert http.delete("/v1/correlations/p").status_code == 204
    assert http.post("/v1/price", json=by_name).json()["errors"][0]["field"] == "correlations"


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ({"A": {"B": 0.9, "C": 0.9}, "B": {"C": -0.9}}, "The nearest"),
        ({"A": {"B": 0.5, "C": 0.5}}, "none for B and C"),
        ({"A": {"B": 0.5}, "B": {"A": 0.4}}, "0.4"),
        ({"A": {"B": 60}}, "1"),
        ({}, "pair"),
        ({"correlations": 0.5}, "pair"),
        ([[1, 0.5], [0.5, 1]], "pair"),
        ({"from_history": 20, "underlyings": ["A", "A"]}, "two or more"),
        ({"from_history": 20}, "Name the underlyings"),
        ({"from_history": 20, "underlyings": ["absent", "missing"]}, "absent"),
    ],
)
def test_a_matrix_that_no_prices_can_have_is_not_stored(http, matrix, words):
    reply = http.put("/v1/correlations/wrong", json=matrix)
    assert (reply.status_code, http.get("/v1/correlations/wrong").status_code) == (422, 404)
    assert words in reply.json()["errors"][0]["message"]


def test_a_matrix_is_estimated_from_the_stored_closes_as_it_is_stored_or_in_each_request(http):
    returns = np.random.default_rng(5).multivariate_normal([0, 0, 0], 1e-4 * (0.5 + 0.5 * np.eye(3)), 60)
    closes = np.exp(-returns[::-1].cumsum(0))
    store_marks(http, dated(0, [(-1 - back, own) for back, own in enumerate(closes)]), "h")
    http.put("/v1/correlations/h", json={"from_history": 50, "underlyings": ["hA", "hB", "hC"]}).raise_for_status()
    assert http.get("/v1/correlations/h").json()["hA"]["hC"] == pytest.approx(np.corrcoef(returns[-50:].T)[0, 2])

    call = renamed(option(strike=1.0, maturity=day(30), basket=WORST), "h")
    asked = {"underlyings": ["hA", "hB", "hC"], "product": call, "accuracy": PATHS}
    book = {"portfolio": {"trades": [{"id": "c", "quantity": 1, "product": call}]}, "date": day(0), "accuracy": PATHS}
    prices, values = set(), set()
    for correlations in ("h", {"from_history": 50}):
        prices.add(result_of(http, asked | {"correlations": correlations})[1]["price"]["value"])
        values.add(result_of(http, book | {"correlations": correlations}, "risk")[1]["totals"]["value"]["value"])
    assert (len(prices), len(values)) == (1, 1)


def test_a_stored_book_of_baskets_is_run_explained_and_exported(http):
    trades = [{"id": "note", "quantity": 2.0, "product": renamed(NOTE, "b")}]
    http.put("/v1/portfolios/baskets", json={"trades": trades}).raise_for_status()
    asked = {"greeks": ["delta", "correlation", "theta"], "accuracy": PATHS}
    past, served, computed = [PAST[0], (-1, (0.9, 0.9, 0.9))], None, None
    for offset, closes, matrix in ((-2, past[:1], MATRIX), (0, past, MATRIX | {"B": {"C": 0.5}})):
        store_marks(http, dated(offset, closes), "b")
        http.put("/v1/correlations/b", json=renamed(matrix, "b")).raise_for_status()
        by_name = {"portfolio": "baskets", "correlations": "b", "date": day(offset), "explain_since": served}
        served, found = result_of(http, asked | by_name, "risk")
        in_full = {"portfolio": {"trades": trades}, "underlyings": dated(offset, closes), "correlations": matrix}
        computed = saltus.run_risk(asked | renamed(in_full, "b") | {"explain_since": computed})
    for part in ("pnl", "correlation", "cash_paid"):
        assert found["explain"][part]["value"] == pytest.approx(getattr(computed.explain, part).value)
        assert found["explain"][part]["value"] != 0

    (row,) = csv.DictReader(io.StringIO(http.get(f"/v1/jobs/{served}/trades.csv").content.decode("utf-8-sig")))
    assert float(row["delta bB"]) == pytest.approx(computed.trades[0].by_underlying["bB"]["delta"].value)
    workbook = openpyxl.load_workbook(io.BytesIO(http.get(f"/v1/jobs/{served}/trades.xlsx").content))
    assert "correlation" in next(workbook["Profit by trade"].values)
    assert "basket of bA, bB, bC" in http.get(f"/v1/jobs/{served}/report").text
