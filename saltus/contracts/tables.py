"""Tables of text, for a terminal, a notebook or a page. A user's text in a cell stays text."""

import html
from typing import NamedTuple

_MOST_SHOWN_ROWS = 40


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]

    def abridged(self) -> "Table":
        """Returns the table with a long middle left out."""
        if len(self.rows) <= _MOST_SHOWN_ROWS:
            return self
        half = _MOST_SHOWN_ROWS // 2
        rows = [*self.rows[:half], ["…" for _ in self.columns], *self.rows[-half:]]
        return Table(f"{self.title} ({len(self.rows):,} rows)", self.columns, rows)

    def as_text(self) -> str:
        """Returns the title, and under it aligned columns: the first to the left, and the others to the right."""
        lines = [self.columns, *self.rows]
        first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
        aligned = ["  ".join([head.ljust(first), *map(str.rjust, rest, others)]).rstrip() for head, *rest in lines]
        return "\n".join([self.title, *(f"  {line}" for line in aligned)])

    def as_html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table><caption>{html.escape(self.title)}</caption>{row(self.columns, 'th')}{body}</table>"
