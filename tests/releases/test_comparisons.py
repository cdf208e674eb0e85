"""The comparisons notice what is broken on purpose, and let pass what a later release may do."""

import json
from pathlib import Path

import pytest

from tests.releases.json_changes import changes
from tests.releases.openapi_breaks import breaks
from tests.releases.release import Release

RELEASE = Release(Path(__file__).parent / "f65a7cb")
REMOVED = object()

PRICE = "paths > /v1/price > post"
SCHEMAS = "components > schemas"
MARKET = f"{SCHEMAS} > Market > properties"
ESTIMATE = f"{SCHEMAS} > Estimate"
PRODUCTS = f"{SCHEMAS} > PriceRequest > properties > product > oneOf"
UNDERLYINGS = f"{SCHEMAS} > RiskRequest > properties > underlyings"
NUMBER = {"type": "number"}
NULL = {"type": "null"}


def edited(place, value):
    """Returns the released document with one value set, or removed. In a list, the step `+` appends."""
    document = RELEASE.openapi
    *steps, last = place.split(" > ")
    node = document
    for step in steps:
        node = node[int(step) if isinstance(node, list) else step]
    if last == "+":
        node.append(value)
    elif value is REMOVED:
        del node[int(last) if isinstance(node, list) else last]
    else:
        node[last] = value
    return document


# Each row is the place, what is put there, and how one of the complaints must end.
BREAKING = [
    ("paths > /v1/paths", REMOVED, "POST /v1/paths is gone"),
    ("paths > /v1/jobs/{id} > delete", REMOVED, "DELETE /v1/jobs/{id} is gone"),
    (f"{PRICE} > responses > 429", REMOVED, "POST /v1/price 429 is gone"),
    (f"{PRICE} > security > 1", REMOVED, "no longer admits a caller with no key"),
    (f"{PRICE} > parameters > 0", REMOVED, "query wait is gone"),
    (f"{PRICE} > parameters > 0 > required", True, "query wait is newly required"),
    (f"{PRICE} > parameters > 0 > schema > maximum", 59, "query wait has a tighter upper bound"),
    (f"{PRICE} > parameters > 0 > schema > default", 5, "query wait: the default was 10, and is 5"),
    (f"{PRICE} > parameters > +", {"name": "desk", "in": "query", "required": True}, "query desk is newly required"),
    ("paths > /session > post > requestBody", {"required": True}, "POST /session body is newly required"),
    ("paths > /v1/portfolios/{name} > put > requestBody > content > text/csv", REMOVED, "can no longer be text/csv"),
    (f"{MARKET} > day_count", REMOVED, "body.market.day_count is gone"),
    (f"{MARKET} > day_count > enum > 1", REMOVED, "body.market.day_count can no longer be 'ACT/360'"),
    (f"{MARKET} > day_count > default", "ACT/360", "the default was 'ACT/365F', and is 'ACT/360'"),
    (f"{MARKET} > valuation_date > default", "2027-01-04", "the default was None, and is '2027-01-04'"),
    (f"{MARKET} > valuation_date > anyOf > 1", REMOVED, "body.market.valuation_date can no longer be null"),
    (f"{MARKET} > spot > type", "integer", "body.market.spot can no longer be number"),
    (f"{MARKET} > spot > minimum", 1e-6, "body.market.spot has a tighter lower bound"),
    (f"{MARKET} > spot > exclusiveMinimum", 1e-12, "body.market.spot has a tighter lower bound"),
    (f"{MARKET} > spot > exclusiveMaximum", 1e15, "body.market.spot has a tighter upper bound"),
    (f"{MARKET} > spot > multipleOf", 0.01, "body.market.spot has a new multipleOf"),
    (f"{MARKET} > rate > oneOf > 1", REMOVED, "body.market.rate can no longer be object"),
    (f"{MARKET} > history > maxProperties", 10, "body.market.history has a tighter maxProperties"),
    (f"{MARKET} > history > additionalProperties > maximum", 1, "body.market.history.* has a tighter upper bound"),
    (f"{SCHEMAS} > Market > required > +", "day_count", "body.market.day_count is newly required"),
    (f"{SCHEMAS} > Nig > properties > delta", REMOVED, "body.underlyings.*.model[nig].delta is gone"),
    (f"{SCHEMAS} > Position > properties > id > pattern", "^T", "body.trades[].id has a new pattern"),
    (f"{SCHEMAS} > PriceRequest > properties > greeks > minItems", 1, "body.greeks has a tighter minItems"),
    (f"{SCHEMAS} > ModelGuess > additionalProperties", False, "no longer has keys of the writer's choice"),
    (f"{PRODUCTS} > 2", REMOVED, "body.product can no longer be of type 'asian'"),
    (f"{UNDERLYINGS} > propertyNames > maxLength", 20, "body.underlyings: a key has a tighter maxLength"),
    (f"{ESTIMATE} > properties > bias", REMOVED, "200.result.price.bias is gone"),
    (f"{ESTIMATE} > properties > value > type", "string", "200.result.price.value can no longer be number"),
    (f"{ESTIMATE} > properties > value", {"anyOf": [NUMBER, NULL]}, "200.result.price.value may now be null"),
    (f"{ESTIMATE} > required > 0", REMOVED, "200.result.price.value may now be left out"),
    (f"{SCHEMAS} > Job > properties > created_at > format", "date", "created_at is no longer of format date-time"),
    (f"{SCHEMAS} > DrawdownResult > properties > measures", REMOVED, "200.result.measures is gone"),
    (f"{SCHEMAS} > Problem > properties > errors", REMOVED, "413.errors is gone"),
]

HARMLESS = [
    ("paths > /v1/prices", {"post": {"responses": {}}}),
    (f"{PRICE} > responses > 409", {}),
    (f"{PRICE} > parameters > +", {"name": "desk", "in": "query", "schema": NUMBER}),
    (f"{MARKET} > currency", {"type": "string"}),
    (f"{MARKET} > spot > description", "In other words."),
    (f"{MARKET} > spot > minimum", 0),
    (f"{MARKET} > spot > maximum", REMOVED),
    (f"{MARKET} > day_count > enum > +", "30/360"),
    (f"{MARKET} > valuation_date", {"type": ["null", "string"], "format": "date"}),
    (f"{SCHEMAS} > PriceRequest > required > 0", REMOVED),
    (f"{SCHEMAS} > PriceRequest > properties > seed > type", "number"),
    (f"{PRODUCTS} > +", {"type": "object", "properties": {"type": {"type": "string", "const": "stock"}}}),
    (f"{ESTIMATE} > properties > currency", {"type": "string"}),
    (f"{SCHEMAS} > Job > properties > kind > enum > +", "prices"),
]


@pytest.mark.parametrize(("place", "value", "complaint"), BREAKING, ids=[row[0] for row in BREAKING])
def test_a_broken_document_is_noticed(place, value, complaint):
    found = breaks(RELEASE.openapi, edited(place, value))
    assert any(each.endswith(complaint) for each in found), found


@pytest.mark.parametrize(("place", "value"), HARMLESS, ids=[row[0] for row in HARMLESS])
def test_a_document_may_grow(place, value):
    assert breaks(RELEASE.openapi, edited(place, value)) == []


def test_the_names_of_schemas_do_not_count():
    live = json.loads(json.dumps(RELEASE.openapi).replace("#/components/schemas/", "#/components/schemas/New"))
    live["components"]["schemas"] = {f"New{name}": schema for name, schema in live["components"]["schemas"].items()}
    assert breaks(RELEASE.openapi, live) == []


def test_a_schema_may_contain_itself():
    nested = (f"{MARKET} > parent", {"$ref": "#/components/schemas/Market"})
    assert breaks(edited(*nested), edited(*nested)) == []


@pytest.mark.parametrize(
    ("released", "live", "expected"),
    [
        ({"trades": [{"id": "T1"}]}, {"trades": [{"id": "T1", "tags": {}}], "currency": None}, []),
        ({"trades": [{"id": "T1"}]}, {"trades": [{}]}, ["reply.trades.0.id is gone"]),
        ({"error": None}, {}, ["reply.error is gone"]),
        ([1], [1, 2], ["reply was [1], and is [1, 2]"]),
        ({}, {"2027-01-04": 1}, ["reply was {}, and is {'2027-01-04': 1}"]),
        (0.3, 0.1 + 0.2, ["reply was 0.3, and is 0.30000000000000004"]),
        (True, 1, ["reply was True, and is 1"]),
    ],
)
def test_a_reply_may_only_gain_fields(released, live, expected):
    assert list(changes(released, live, "reply")) == expected
