import json
import re
from pathlib import Path

import pytest

import saltus
from app.schema import examples
from saltus.methods.registry import METHODS
from saltus.planning.capabilities import MODEL_NAMES, VARIANTS
from tests.planning.test_refusals import REFUSED
from tests.trades import bits, option, request
from workers.jobs.contracts import Job

OPENAPI = json.loads((Path(__file__).parents[2] / "openapi" / "openapi.json").read_text())
JSON = {"Content-Type": "application/json"}
EXAMPLES = {
    f"{path} {name}": (method, path, example["value"])
    for path, operations in OPENAPI["paths"].items()
    for method, operation in operations.items()
    for name, example in operation.get("requestBody", {})
    .get("content", {})
    .get("application/json", {})
    .get("examples", {})
    .items()
}


def assert_problem(reply, status):
    assert (reply.status_code, reply.json()["status"]) == (status, status)
    assert reply.headers["Content-Type"] == "application/problem+json"


def test_the_committed_openapi_is_current(http):
    assert http.get("/openapi.json").json() == OPENAPI, "run `make generated`"


def test_every_field_is_described():
    bare = [
        f"{name}.{field}"
        for name, schema in OPENAPI["components"]["schemas"].items()
        for field, details in schema.get("properties", {}).items()
        if "description" not in details and field != "type"
    ]
    assert bare == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run_as_they_stand(http, name):
    method, path, body = EXAMPLES[name]
    if method in ("put", "patch"):
        path = path.format(name="ACME")
        if method == "patch":
            http.put(path, json=examples.MARKS["acme"]["value"])
        assert http.request(method, path, json=body).status_code == http.get(path).status_code == 200
        assert http.delete(path.removesuffix("/history")).status_code == 204
        return
    reply = http.request(method, path, json=body, params={"wait": 60})
    job = Job.model_validate_json(reply.text).root
    assert (reply.status_code, job.status) == (200, "succeeded")


def test_swagger_ui_needs_no_cdn(http):
    page = http.get("/docs").text
    assert "http" not in page.replace(str(http.base_url), "")
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert [http.get(asset).status_code for asset in assets] == [200, 200, 200]


@pytest.mark.parametrize("accuracy", [{"paths": 1000}, {"tolerance": 0.005}])
def test_the_service_gives_the_bits_of_the_library(http, accuracy):
    body = request("variance_gamma", option("asian", fixings=12), ["delta", "model.nu"], "exact", **accuracy)
    assert bits(http.submit(body, wait=60)["result"]) == bits(saltus.price(body))


def test_bad_input_is_a_422_and_never_a_job(http):
    before = http.get("/v1/jobs").json()
    for field, body in REFUSED:
        reply = http.post("/v1/price", content=json.dumps(body), headers=JSON)
        assert_problem(reply, 422)
        assert [error["field"] for error in reply.json()["errors"]] == [field]
    assert http.get("/v1/jobs").json() == before


@pytest.mark.parametrize(
    "body", [b"", b"{", b"\xff\xfe\xfd", b"[" * 10**5, b'{"\\ud800": 1}', b"9" * 5000, b"null"], ids=len
)
def test_a_body_that_is_no_request_is_a_422(http, body):
    assert_problem(http.post("/v1/price", content=body, headers=JSON), 422)


def test_a_missing_content_type_is_explained(http):
    assert "Content-Type" in http.post("/v1/price", content=json.dumps(request("nig", option()))).json()["detail"]


@pytest.mark.parametrize("query", ["wait=61", "wait=nan", "priority=high", "wiat=1"])
def test_bad_query_parameters_are_named(http, query):
    reply = http.post(f"/v1/price?{query}", json=request("nig", option()))
    assert reply.json()["errors"][0]["field"] == query.split("=")[0]


@pytest.mark.parametrize(
    ("method", "path"), [("GET", "/v1/jobs/x"), ("DELETE", "/v1/jobs/x"), ("GET", "/v1/jobs/x/events"), ("GET", "/x")]
)
def test_what_does_not_exist_is_a_404(http, method, path):
    assert_problem(http.request(method, path), 404)


def test_capabilities(http):
    reply = http.get("/v1/capabilities").json()
    digital = next(c for c in reply["combinations"] if (c["model"], c["variant"]) == ("nig", "digital"))
    estimators = next(method["estimators"] for method in digital["methods"] if method["type"] == "exact")
    assert digital["auto"] == "fourier"
    assert "likelihood_ratio" in estimators
    assert "pathwise" not in estimators
    assert "vega" not in reply["models"]["nig"]["greeks"]
    assert reply["limits"]["max_dates"] == 20_000


def test_the_capabilities_name_every_model_product_and_method(http):
    reply = http.get("/v1/capabilities").json()
    pairs = [(each["model"], each["variant"]) for each in reply["combinations"]]
    assert pairs == [(model, variant) for model in MODEL_NAMES for variant in VARIANTS], "run `make generated`"
    assert [rule["method"] for rule in reply["rules"]] == list(METHODS), "run `make generated`"


def test_the_api_process_never_loads_numba(service):
    service.http.get("/v1/capabilities")
    assert not [each.path for each in service.role("api").memory_maps() if "llvmlite" in each.path]
