"""Where things are in an option chain's table: one option to a row, or calls and puts side by side."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from app.uploads.choices import IGNORED, ColumnChoices, headings_of
from saltus.spreadsheets.cells import Cell, Row, cell_text
from saltus.spreadsheets.vendors import TAG, Layout, heading_key, layout_of

ROLES = (
    *("symbol", "underlying", "right", "strike", "maturity", "days", "years", "style"),
    *("bid", "ask", "price", "last", "implied_volatility", "weight", "spot", "date"),
)
"""The roles that a caller can give a column."""

QUOTED = {"bid_ask": ("bid", "ask"), "price": ("price",), "last": ("last",), "volatility": ("implied_volatility",)}
"""The roles that each way of quoting reads, the best first."""

_SIDE_WORD = "calls?|puts?|ce|pe"
_SIDE = re.compile(rf"^({_SIDE_WORD}|c|p)[\s_.:-]+|[\s_.:(-]+({_SIDE_WORD})\)?$|^(call|put)(?=\w)", re.IGNORECASE)
_REPEAT = re.compile(r"\.\d$")  # pandas heads a second Bid as Bid.1
_RIGHTS = dict.fromkeys(("c", "ce", "call", "calls"), "call") | dict.fromkeys(("p", "pe", "put", "puts"), "put")
_OF_EACH_SIDE = ("bid", "price", "last", "implied_volatility")


def right_in(cell: Cell) -> str | None:
    """Returns `call` or `put` if a cell names one, as C, PE or Calls do."""
    return _RIGHTS.get(heading_key(cell).removesuffix("options").removesuffix("option"))


class Heading(NamedTuple):
    role: str
    rank: int
    """Among columns of one role, the one with the least rank is read."""
    side: str | None = None
    """Call or put, if the heading says, as in Call Bid."""


class OptionColumns(NamedTuple):
    """The columns of one option of a row."""

    right: str | None
    """Call or put, if the headings say."""
    places: dict[str, list[int]]
    """The indices of its columns, by role, the most reliable first."""


def _read_heading(cell: Cell, layout: Layout, chosen: str | None) -> Heading | None:
    text = _REPEAT.sub("", cell_text(cell).strip("[]"))
    side = _SIDE.search(text)
    right = right_in(side[side.lastindex or 0]) if side else None
    if chosen:
        return Heading(chosen, -1, right if chosen in ("ask", *_OF_EACH_SIDE) else None)
    if role := layout.role_of(text):
        return Heading(role, layout.rank_of(text), right_in(text) if role == "symbol" else None)
    rest = _SIDE.sub("", text, count=1)
    return Heading(role, layout.rank_of(rest), right) if side and (role := layout.role_of(rest)) else None


def missing_columns(row: Row, choices: ColumnChoices) -> list[str]:
    """Returns the columns that a row lacks, to be the header of a chain."""
    layout = layout_of("chains", row)
    roles = {found.role for cell in row if (found := _read_heading(cell, layout, choices.likely_role(cell)))}
    needs = {
        "strike or the option's symbol": bool(roles & {"strike", "symbol"}),
        "bid and ask, or a price, or an implied volatility": any(roles >= {*own} for own in QUOTED.values()),
    }
    return [need for need, is_met in needs.items() if not is_met]


class ChainColumns:
    """The columns of a chain's table."""

    def __init__(self, header: Row, above: list[Row], choices: ColumnChoices) -> None:
        self.layout, self.headings = layout_of("chains", header), headings_of(header)
        choices.settle(self.headings)
        read = [
            _read_heading(cell, self.layout, choices.role_of(own))
            for cell, own in zip(header, self.headings, strict=True)
        ]
        self.unknown = [place for place, found in enumerate(read) if not found and cell_text(header[place])]
        found = {place: each for place, each in enumerate(read) if each and each.role not in (TAG, IGNORED)}
        self.blocks = _blocks(found, above[-1] if above else ())
        """One, or two for calls and puts side by side. A column that appears once belongs to both."""

    def places_of(self, roles: Iterable[str]) -> set[int]:
        """Returns the indices of the columns that are read for these roles, on both sides of the table."""
        return {block.places[role][0] for role in roles for block in self.blocks if role in block.places}

    def has(self, *roles: str) -> bool:
        return all(role in block.places for role in roles for block in self.blocks)

    def heading_of(self, role: str) -> str:
        return self.headings[min(self.places_of([role]))]


def _blocks(found: dict[int, Heading], line_above: Row) -> list[OptionColumns]:
    """Returns the columns of each option in a row: two sets if the columns of prices repeat, and else one."""
    repeats = Counter((each.role, each.rank) for each in found.values() if each.role in _OF_EACH_SIDE)
    count = 2 if max(repeats.values(), default=1) > 1 else 1
    named = [each.side for each in found.values() if each.side]
    if count == 2 and len(set(named)) < 2:
        named = [right for cell in line_above if (right := right_in(cell))]
    sides: list[str | None] = [*dict.fromkeys(named)] if len(set(named)) == count else [None] * count

    blocks = [OptionColumns(side, {}) for side in sides]
    for place in sorted(found, key=lambda place: found[place].rank):
        role, rank, side = found[place]
        twins = [other for other in found if found[other][:2] == (role, rank)]
        for order, block in enumerate(blocks):
            if side == block.right if side and block.right else len(twins) < count or twins.index(place) == order:
                block.places.setdefault(role, []).append(place)
    return blocks
