"""What FastAPI cannot learn from the routes, for the OpenAPI document: the bodies, the problems and the keys."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi.encoders import jsonable_encoder
from fastapi.openapi.models import Example, Schema
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.http.problems import Problem, documented_problems
from app.middleware.access import needs_key

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_REFERENCE = "#/components/schemas/{model}"
_FILE = {"schema": {"type": "string", "format": "binary"}}
_FILE_BODIES = {"text/csv": _FILE, XLSX: _FILE}

_contracts: list[type[BaseModel]] = [Problem]


def documented_body(
    contract: type[BaseModel], examples: Mapping[str, Example], *, or_file: bool = False, is_patch: bool = False
) -> dict[str, Any]:
    """Returns the `openapi_extra` of a route that parses its own body, away from the event loop, as this contract."""
    _contracts.append(contract)
    as_json = {"schema": {"$ref": _REFERENCE.format(model=contract.__name__)}, "examples": examples}
    content = {"application/json": as_json, **(_FILE_BODIES if or_file else {})}
    content |= {"application/merge-patch+json": as_json} if is_patch else {}
    return {"requestBody": {"required": True, "content": content}}


def complete_document(document: dict[str, Any]) -> dict[str, Any]:
    """Returns FastAPI's document with the request bodies, the problems and the API keys added."""
    _, found = models_json_schema([(each, "validation") for each in _contracts], ref_template=_REFERENCE)
    schemas = {name: jsonable_encoder(Schema(**each), exclude_none=True) for name, each in found["$defs"].items()}
    document["components"]["schemas"] = dict(sorted((schemas | document["components"]["schemas"]).items()))
    _move_defaults_to_descriptions(document["components"]["schemas"], of_requests=schemas.keys() - {"Problem"})
    _consts_to_enums(document["components"]["schemas"])
    _document_keys(document)
    return document


def _move_defaults_to_descriptions(schemas: dict[str, Any], of_requests: set[str]) -> None:
    """Moves defaults from `default` to `x-default` and the description, wherever a field may really be left out.

    openapi-typescript takes a field with a default to be always there, and openapi-python-client drops a route that has
    an object as one. A union's `type` must always be sent, so it keeps its own.
    """
    for name, schema in schemas.items():
        for field, node in schema.get("properties", {}).items():
            may_be_absent = field != "type" if name in of_requests else node.get("default") in ([], {})
            if may_be_absent and "default" in node:
                node["x-default"] = default = node.pop("default")
                if not isinstance(default, list | dict):
                    node["description"] = f"{node.get('description', '')} Default: {json.dumps(default)}.".strip()


def _consts_to_enums(node: Any) -> None:
    """Rewrites each `const` in a union as an `enum`. At a `const`, openapi-python-client never tries the later members."""
    if isinstance(node, dict):
        for member in node.get("anyOf", []) + node.get("oneOf", []):
            if "const" in member:
                member["enum"] = [member.pop("const")]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _consts_to_enums(child)


def _document_keys(document: dict[str, Any]) -> None:
    document["components"]["securitySchemes"] = {
        "key": {
            "type": "http",
            "scheme": "bearer",
            "description": "One of SALTUS_API_KEYS or SALTUS_KEYS_FILE, if either is set.",
        }
    }
    for path in filter(needs_key, document["paths"]):
        for operation in document["paths"][path].values():
            operation["security"] = [{"key": []}, {}]  # the empty alternative is for a service with no keys
            for status, response in documented_problems(401, 403).items():
                operation["responses"][str(status)] = response
