"""The columns of a script: `terms.NAME`, `state.NAME` and `schedules.NAME`, and `events` as JSON."""

import json
import re
from typing import Any

from app.product_fields import PRODUCT_FIELD_KINDS, FieldKind
from saltus.contracts.scripts import AT_MATURITY, Script
from saltus.errors import refusal
from saltus.products import BUILT_IN
from saltus.spreadsheets.cells import Cell
from saltus.spreadsheets.errors import BadCell

EVENTS = "events"

_KINDS = {"terms": FieldKind.LEVELS, "state": FieldKind.NUMBER, "schedules": FieldKind.SCHEDULE}
_HEADING = re.compile(r"(term|state|schedule)s?\s*[.:]\s*(\w[\w ]*)", re.IGNORECASE | re.ASCII)


def script_role(heading: str) -> str | None:
    """Returns the role of a column that holds one of a script's names, such as `terms.coupon` for `Term: coupon`."""
    found = _HEADING.fullmatch(heading)
    if not found:
        return None
    field = next(field for field in _KINDS if field.startswith(found[1].lower()))
    return f"{field}.{'_'.join(found[2].split())}"


def script_kind(role: str) -> FieldKind | None:
    """Returns the kind of such a role, or None for any other."""
    return _KINDS.get(role.partition(".")[0]) if "." in role else None


def names_the_maturity(role: str, text: str) -> bool:
    """Returns whether a cell of one of a script's schedules says `maturity`."""
    return script_kind(role) is FieldKind.SCHEDULE and text.lower() == AT_MATURITY


def read_events(cell: Cell) -> object:
    """Returns the JSON in a cell, which may hold hard spaces and line breaks."""
    try:
        return json.loads(str(cell).replace("\N{NO-BREAK SPACE}", " "), strict=False)
    except (ValueError, RecursionError):
        raise BadCell('is not JSON: write [{"on": "maturity", "do": "pay(1)"}], or name a template') from None


def _as_the_script_spells(name: str, stated: dict[str, Any]) -> str:
    """Returns a heading's name, in small letters if only that is in the script's events."""
    built_in = BUILT_IN.get(stated.get("template", ""))
    events = [dict(event) for event in built_in.template.events] if built_in else stated.get(EVENTS)
    words = set(re.findall(r"\w+", str(events).replace("\\n", " ")))
    return name.lower() if name not in words and name.lower() in words else name


def nested(stated: dict[str, Any]) -> dict[str, Any]:
    """Returns a script's fields. With a template, a column of another product, such as `coupon`, is its name's too."""
    fields: dict[str, Any] = {}
    for role, value in stated.items():
        field, _, name = role.partition(".")
        if "template" in stated and role in PRODUCT_FIELD_KINDS and role not in Script.model_fields:
            field, name = "schedules" if PRODUCT_FIELD_KINDS[role] is FieldKind.SCHEDULE else "terms", role
            value = int(value) if isinstance(value, bool) else value
        if name:
            name = name if name.islower() else _as_the_script_spells(name, stated)
            if fields.setdefault(field, {}).setdefault(name, value) != value:
                raise refusal(role, f"It contradicts another column for {field}.{name}: correct one")
        else:
            fields[role] = value
    return fields
