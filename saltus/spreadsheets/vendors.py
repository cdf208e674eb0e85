"""What a table's headings mean. All that is known of brokers and data vendors is in vendors.toml, which this reads."""

import re
import tomllib
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, Literal

from saltus.spreadsheets.cells import Cell, Row, squeezed
from saltus.spreadsheets.dates import DateOrder

Kind = Literal["books", "chains", "histories"]

TAG = "tag"
"""The role of a column that changes no value. A book keeps its cells as tags."""

_VENDORS: dict[Kind, dict[str, Any]] = tomllib.loads(files(__package__).joinpath("vendors.toml").read_text("utf-8"))  # type: ignore[assignment]
_LONGEST_HEADING = 80  # bounds the search for harmless words

heading_key = lru_cache(2**14)(squeezed)
"""Returns a heading as it is looked up."""


@dataclass(frozen=True, eq=False)
class Layout:
    """How one vendor writes one kind of table. The head of vendors.toml explains the fields."""

    vendor: str | None
    """None if the headings are those of no vendor in particular."""
    roles: dict[str, str]
    """Each known heading's role, with the most reliable headings first."""
    harmless: re.Pattern[str]
    date_order: DateOrder | None = None
    positions: list[str] = field(default_factory=list)
    trades: list[str] = field(default_factory=list)
    header_marks: list[str] = field(default_factory=list)
    symbol_suffix: str = ""
    groups_by_underlying: bool = False
    blank_headings_continue: bool = False
    strikes_in_thousandths: bool = False
    spot_in_title: list[str] = field(default_factory=list)
    date_in_title: list[str] = field(default_factory=list)
    expiry_in_title: list[str] = field(default_factory=list)

    def role_of(self, heading: Cell) -> str | None:
        """Returns what a column holds, or None if that is not known."""
        key = heading_key(heading)
        is_harmless = len(key) <= _LONGEST_HEADING and key not in self.roles and self.harmless.fullmatch(key)
        return TAG if is_harmless else self.roles.get(key)

    def rank_of(self, heading: Cell) -> int:
        """Returns a heading's place among the known ones. Of two columns with one role, the lesser rank is read."""
        return _ranks(self).get(heading_key(heading), len(self.roles))


def layout_of(kind: Kind, header: Row) -> Layout:
    """Returns the layout of the first vendor whose telltale headings this header has, or else the common layout."""
    keys = set(map(heading_key, header))
    return _layout(kind, next((vendor for vendor, own in _signatures(kind) if own <= keys), None))


def _keys(listing: str) -> list[str]:
    return [squeezed(heading) for heading in listing.split(",")]


@cache
def _signatures(kind: Kind) -> list[tuple[str, set[str]]]:
    return [(name, {*_keys(each)}) for name, entry in _VENDORS[kind].items() for each in entry.get("known_by", ())]


@cache
def _ranks(layout: Layout) -> dict[str, int]:
    return {key: rank for rank, key in enumerate(layout.roles)}


@cache
def _layout(kind: Kind, vendor: str | None) -> Layout:
    """Returns a vendor's entry joined with those that hold for every file. The vendor's own headings come first."""
    common = [entry for entry in _VENDORS[kind].values() if "known_by" not in entry]
    roles: dict[str, str] = {}
    facts: dict[str, Any] = {}
    for entry in [_VENDORS[kind][vendor], *common] if vendor else common:
        for role, headings in entry.get("columns", {}).items():
            roles |= {key: role for key in _keys(headings) if key not in roles}
        for name in entry.keys() - {"columns", "known_by"}:
            own = _keys(entry[name]) if name in ("positions", "trades", "header_marks") else entry[name]
            facts[name] = facts.get(name, []) + own if isinstance(own, list) else own
    nouns, others = ("|".join(facts.pop(name).split()) for name in ("harmless_nouns", "harmless_words"))
    return Layout(vendor, roles, re.compile(f"(?:{others})*(?:{nouns})(?:{nouns}|{others})*"), **facts)
