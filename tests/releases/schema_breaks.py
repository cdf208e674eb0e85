"""Compares a JSON Schema of a past release with today's, by structure: names, titles and descriptions do not count."""

import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

from tests.releases.json_changes import changes

Node = dict[str, Any]

_ANNOTATIONS = {"title", "description", "examples", "deprecated", "discriminator"}
_SIZES = ("Length", "Items", "Properties")
_BOUNDS = {"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"}
_SIZE_BOUNDS = {end + size for end in ("min", "max") for size in _SIZES}
_CONTENTS = {"items", "properties", "required", "additionalProperties", "patternProperties", "propertyNames"}
_UNDERSTOOD = _ANNOTATIONS | _BOUNDS | _SIZE_BOUNDS | _CONTENTS | {"type", "const", "default"}


class Direction(Enum):
    """Who writes the value, which decides what breaks a client."""

    REQUEST = auto()
    """All that was valid must still be valid, and mean the same."""
    REPLY = auto()
    """All that was promised must still be there. Fields, and members of enums and unions, may be added."""


def resolved(node: Node, document: Node) -> Node:
    """Returns the node with its `$ref` replaced by what that points to."""
    if "$ref" not in node:
        return node
    target = document
    for step in node["$ref"].removeprefix("#/").split("/"):
        target = target[step]
    return resolved(target, document) | _without(node, "$ref")


class SchemaComparison:
    """Finds what breaks a client between the schemas of two OpenAPI documents, in one direction."""

    def __init__(self, released_document: Node, live_document: Node, direction: Direction) -> None:
        self._released_document = released_document
        self._live_document = live_document
        self._direction = direction
        self._under_way: set[tuple[int, int]] = set()

    def field_breaks(self, released: Node, live: Node, where: str, was_required: bool) -> Iterator[str]:
        """Yields the breaks in a field's or a parameter's schema, and in the default that a request could rely on."""
        yield from self.breaks(released, live, where)
        if self._direction is Direction.REQUEST and not was_required:
            # FastAPI leaves out a default of null.
            released_default = _default(resolved(released, self._released_document))
            live_default = _default(resolved(live, self._live_document))
            yield from changes(released_default, live_default, f"{where}: the default")

    def breaks(self, released: Node, live: Node, where: str) -> list[str]:
        """Returns a sentence for each break. Every released member of a union needs a live one that stands for it."""
        pair = (id(released), id(live))
        if pair in self._under_way:  # a schema that contains itself
            return []
        self._under_way.add(pair)
        released_members = list(_members(released, self._released_document))
        live_members = list(_members(live, self._live_document))
        found = []
        for member in released_members:
            found += self._breaks_in_closest(member, live_members, where)
        if self._direction is Direction.REPLY and _admits_null(live_members) and not _admits_null(released_members):
            found.append(f"{where} may now be null")
        self._under_way.remove(pair)
        return found

    def _breaks_in_closest(self, released: Node, live_members: list[Node], where: str) -> list[str]:
        candidates = [live for live in live_members if self._is_same_kind(released, live)]
        if not candidates:
            return [f"{where} can no longer be {self._describe(released)}"]
        tag = _tag(released, self._released_document)
        if tag is not None:
            where = f"{where}[{tag}]"
        return min((list(self._member_breaks(released, live, where)) for live in candidates), key=len)

    def _is_same_kind(self, released: Node, live: Node) -> bool:
        types = (released.get("type"), live.get("type"))
        is_widened = self._direction is Direction.REQUEST and types == ("integer", "number")
        if types[0] != types[1] and not is_widened:
            return False
        if "const" in live:
            return "const" in released and released["const"] == live["const"]
        return _tag(live, self._live_document) in (None, _tag(released, self._released_document))

    def _describe(self, released: Node) -> str:
        if "const" in released:
            return repr(released["const"])
        tag = _tag(released, self._released_document)
        return released.get("type", "anything") if tag is None else f"of type {tag!r}"

    def _member_breaks(self, released: Node, live: Node, where: str) -> Iterator[str]:
        if released.get("type") == "null":  # no constraint applies to it
            return
        if self._direction is Direction.REQUEST:
            yield from _tightened(released, live, where)
        elif "format" in released and released["format"] != live.get("format"):
            yield f"{where} is no longer of format {released['format']}"
        if released.get("type") == "array":
            yield from self.breaks(released.get("items", {}), live.get("items", {}), f"{where}[]")
        if released.get("type") == "object":
            yield from self._named_field_breaks(released, live, where)
            yield from self._required_breaks(released, live, where)
            yield from self._map_breaks(released, live, where)

    def _named_field_breaks(self, released: Node, live: Node, where: str) -> Iterator[str]:
        live_fields = live.get("properties", {})
        for name, field in released.get("properties", {}).items():
            if name in live_fields:
                was_required = name in released.get("required", [])
                yield from self.field_breaks(field, live_fields[name], f"{where}.{name}", was_required)
            else:
                yield f"{where}.{name} is gone"

    def _required_breaks(self, released: Node, live: Node, where: str) -> Iterator[str]:
        were_required = set(released.get("required", []))
        are_required = set(live.get("required", []))
        if self._direction is Direction.REQUEST:
            for name in sorted(are_required - were_required):
                yield f"{where}.{name} is newly required"
            return
        for name, field in live.get("properties", {}).items():
            is_always_sent = name in are_required or "default" in field or "x-default" in field
            if name in were_required and not is_always_sent:
                yield f"{where}.{name} may now be left out"

    def _map_breaks(self, released: Node, live: Node, where: str) -> Iterator[str]:
        released_values = _map_values(released)
        live_values = _map_values(live)
        if released_values is None:
            return
        if live_values is None:
            yield f"{where} no longer has keys of the writer's choice"
            return
        yield from self.breaks(released_values, live_values, f"{where}.*")
        if self._direction is Direction.REQUEST:
            yield from self.breaks(_map_keys(released), _map_keys(live), f"{where}: a key")


def _default(field: Node) -> Any:
    return field.get("default", field.get("x-default"))


def _without(node: Node, keyword: str) -> Node:
    return {name: value for name, value in node.items() if name != keyword}


def _members(schema: Node, document: Node) -> Iterator[Node]:
    """Yields the schema's alternatives, however it spells them. Each has at most one type, and one enum member."""
    schema = resolved(schema, document)
    union = next((keyword for keyword in ("anyOf", "oneOf") if keyword in schema), None)
    if union:
        for member in schema[union]:
            yield from _members(_without(schema, union) | member, document)
    elif isinstance(schema.get("type"), list):
        for name in schema["type"]:
            yield from _members(schema | {"type": name}, document)
    elif "enum" in schema:
        for value in schema["enum"]:
            yield _without(schema, "enum") | {"const": value}
    else:
        yield schema


def _admits_null(members: list[Node]) -> bool:
    return any(member.get("type") in ("null", None) for member in members)


def _tag(member: Node, document: Node) -> str | None:
    """Returns the one value of an object's field `type`, which tells a union's members apart, if it has just one."""
    return resolved(member.get("properties", {}).get("type", {}), document).get("const")


def _map_values(schema: Node) -> Node | None:
    """Returns the schema of the values under keys that the object does not name, or None if it refuses such keys."""
    if "patternProperties" in schema:
        (values,) = schema["patternProperties"].values()
        return values
    values = schema.get("additionalProperties", True)
    if isinstance(values, bool):
        return {} if values else None
    return values


def _map_keys(schema: Node) -> Node:
    """Returns the schema of a map's keys. Pydantic writes their pattern apart from their other constraints."""
    keys = {"type": "string"} | schema.get("propertyNames", {})
    if "patternProperties" in schema:
        (keys["pattern"],) = schema["patternProperties"]
    return keys


def _lower_bound(schema: Node) -> tuple[float, bool]:
    """Returns the bound and whether it is exclusive, so that of two such pairs the greater is the tighter."""
    return max((schema.get("minimum", -math.inf), False), (schema.get("exclusiveMinimum", -math.inf), True))


def _upper_bound(schema: Node) -> tuple[float, bool]:
    """Returns the bound and whether it is inclusive, so that of two such pairs the lesser is the tighter."""
    return min((schema.get("maximum", math.inf), True), (schema.get("exclusiveMaximum", math.inf), False))


def _tightened(released: Node, live: Node, where: str) -> Iterator[str]:
    """Yields each constraint of the live schema that may refuse a value which the released one took."""
    if _lower_bound(live) > _lower_bound(released):
        yield f"{where} has a tighter lower bound"
    if _upper_bound(live) < _upper_bound(released):
        yield f"{where} has a tighter upper bound"
    for size in _SIZES:
        if live.get(f"min{size}", 0) > released.get(f"min{size}", 0):
            yield f"{where} has a tighter min{size}"
        if live.get(f"max{size}", math.inf) < released.get(f"max{size}", math.inf):
            yield f"{where} has a tighter max{size}"
    # Patterns, formats and unknown keywords cannot be ordered, so any that is new or changed counts as tighter.
    for keyword in sorted(live.keys() - _UNDERSTOOD):
        if not keyword.startswith("x-") and live[keyword] != released.get(keyword):
            yield f"{where} has a new {keyword}"
