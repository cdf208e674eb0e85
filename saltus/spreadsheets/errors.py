"""What can be wrong with a cell, and with a table's rows."""

from collections.abc import Iterable
from itertools import islice

from saltus.errors import FieldError, InvalidRequest
from saltus.spreadsheets.cells import Cell, cell_text

_MAX_ERRORS = 10_000  # bounds the reply to a large file that is wrong throughout
_MAX_QUOTED_CHARACTERS = 60  # of a bad cell, in its error
_MOST_QUOTED = 20


class BadCell(ValueError):
    """A cell cannot be read. The message is written to follow the cell's text, as in "'x' is not a number"."""

    def about(self, cell: Cell) -> str:
        return f"{cell_text(cell)[:_MAX_QUOTED_CHARACTERS]!r} {self}"


class RowErrors:
    """Collects the errors of a file's rows, so that a user learns of all of them at once."""

    def __init__(self) -> None:
        self._errors: dict[FieldError, int] = {}

    def __len__(self) -> int:
        return len(self._errors)

    @property
    def is_full(self) -> bool:
        return len(self._errors) >= _MAX_ERRORS

    def add(self, row: int, column: str | None, message: str, heading: str | None = None) -> None:
        """With no column, the whole row is wrong, and the message follows the words "Row 7".

        The `heading` is the file's own name for the column, if it has the column.
        """
        if column:
            self._errors[FieldError(f"rows.{row}.{column}", f"Row {row}, column {heading or column}: {message}")] = row
        else:
            self._errors[FieldError(f"rows.{row}", f"Row {row} {message}")] = row

    def raise_if_any(self) -> None:
        if self._errors:
            raise InvalidRequest(*sorted(self._errors, key=self._errors.__getitem__))


def abridged(texts: Iterable[object]) -> str:
    """Returns the first few of a table's own texts, each cut short, for a message."""
    shown = [str(text)[:_MAX_QUOTED_CHARACTERS] for text in islice(texts, _MOST_QUOTED + 1)]
    return ", ".join(shown[:_MOST_QUOTED]) + (" and more" if len(shown) > _MOST_QUOTED else "")
