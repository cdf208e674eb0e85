"""Compares the routes of a past release's OpenAPI document with today's."""

import json
from collections.abc import Iterator

from tests.releases.schema_breaks import Direction, Node, SchemaComparison, resolved

_METHODS = ("get", "put", "post", "patch", "delete", "head", "options")
_OPEN_TO_ALL: list[Node] = [{}]


def breaks(released: Node, live: Node) -> list[str]:
    """Returns a sentence for each way in which the live document would break a client of the released one."""
    comparison = _OperationComparison(released, live)
    live_operations = _operations(live)
    found = []
    for route, operation in _operations(released).items():
        if route in live_operations:
            found += comparison.breaks(operation, live_operations[route], route)
        else:
            found.append(f"{route} is gone")
    return found


def _operations(document: Node) -> dict[str, Node]:
    """Returns the operations by names such as `GET /v1/jobs`."""
    operations = {}
    for path, methods in document["paths"].items():
        for method in _METHODS:
            if method in methods:
                operations[f"{method.upper()} {path}"] = methods[method]
    return operations


def _parameters(operation: Node, document: Node) -> dict[str, Node]:
    """Returns the parameters by names such as `query wait`."""
    parameters = {}
    for each in operation.get("parameters", []):
        parameter = resolved(each, document)
        name = parameter["name"].lower() if parameter["in"] == "header" else parameter["name"]
        parameters[f"{parameter['in']} {name}"] = parameter
    return parameters


def _content_breaks(schemas: SchemaComparison, released: Node, live: Node, where: str) -> Iterator[str]:
    """Yields the breaks in each media type of a request's body or of a response."""
    for media_type, content in released.get("content", {}).items():
        live_content = live.get("content", {}).get(media_type)
        if live_content is None:
            yield f"{where} can no longer be {media_type}"
            continue
        for keyword in ("schema", "itemSchema"):  # the second describes one event of a stream
            if content.get(keyword):
                yield from schemas.breaks(content[keyword], live_content.get(keyword, {}), where)


class _OperationComparison:
    def __init__(self, released_document: Node, live_document: Node) -> None:
        self._released_document = released_document
        self._live_document = live_document
        self._requests = SchemaComparison(released_document, live_document, Direction.REQUEST)
        self._replies = SchemaComparison(released_document, live_document, Direction.REPLY)
        self._compared_responses: set[str] = set()

    def breaks(self, released: Node, live: Node, route: str) -> Iterator[str]:
        yield from self._parameter_breaks(released, live, route)
        yield from self._body_breaks(released, live, route)
        yield from self._response_breaks(released, live, route)
        for credentials in released.get("security") or _OPEN_TO_ALL:
            if credentials not in (live.get("security") or _OPEN_TO_ALL):
                yield f"{route} no longer admits a caller with {', '.join(credentials) or 'no key'}"

    def _parameter_breaks(self, released: Node, live: Node, route: str) -> Iterator[str]:
        released_parameters = _parameters(released, self._released_document)
        live_parameters = _parameters(live, self._live_document)
        for name, parameter in released_parameters.items():
            if name in live_parameters:
                was_required = parameter.get("required", False)
                live_schema = live_parameters[name]["schema"]
                yield from self._requests.field_breaks(
                    parameter["schema"], live_schema, f"{route} {name}", was_required
                )
            else:
                yield f"{route} {name} is gone"
        for name, parameter in live_parameters.items():
            if parameter.get("required") and not released_parameters.get(name, {}).get("required"):
                yield f"{route} {name} is newly required"

    def _body_breaks(self, released: Node, live: Node, route: str) -> Iterator[str]:
        released_body = resolved(released.get("requestBody", {}), self._released_document)
        live_body = resolved(live.get("requestBody", {}), self._live_document)
        if live_body.get("required") and not released_body.get("required"):
            yield f"{route} body is newly required"
        yield from _content_breaks(self._requests, released_body, live_body, f"{route} body")

    def _response_breaks(self, released: Node, live: Node, route: str) -> Iterator[str]:
        for status, response in released["responses"].items():
            if status not in live["responses"]:
                yield f"{route} {status} is gone"
                continue
            released_response = resolved(response, self._released_document)
            live_response = resolved(live["responses"][status], self._live_document)
            # Many routes answer with a job, whose schema is large, so each pair is compared and reported once.
            pair = json.dumps([released_response.get("content"), live_response.get("content")])
            if pair not in self._compared_responses:
                self._compared_responses.add(pair)
                yield from _content_breaks(self._replies, released_response, live_response, f"{route} {status}")
