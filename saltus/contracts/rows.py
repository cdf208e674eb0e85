"""A list of a reply whose entries are kept in columns, so that an entry's object is made only if it is asked for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, overload

from pydantic import SerializerFunctionWrapHandler, ValidatorFunctionWrapHandler, WrapSerializer, WrapValidator

from saltus.contracts.bulk import in_bulk

Row = TypeVar("Row")


class Rows(Sequence[Row]):
    """It reads, compares and pickles as the list of its entries does."""

    def __init__(self, count: int, row_at: Callable[[int], Row]) -> None:
        self._row_at = row_at
        self._made: list[Row | None] = [None] * count

    def __len__(self) -> int:
        return len(self._made)

    @overload
    def __getitem__(self, place: int) -> Row: ...
    @overload
    def __getitem__(self, place: slice) -> list[Row]: ...
    def __getitem__(self, place: int | slice) -> Row | list[Row]:
        if isinstance(place, slice):
            with in_bulk():
                return [self[each] for each in range(len(self))[place]]
        row = self._made[place] = self._made[place] or self._row_at(place % len(self))
        return row

    def __iter__(self) -> Iterator[Row]:
        return iter(self[:])

    def __eq__(self, other: object) -> bool:
        return self[:] == other

    def __add__(self, other: Sequence[Row]) -> list[Row]:
        return [*self, *other]

    def __radd__(self, other: Sequence[Row]) -> list[Row]:
        return [*other, *self]

    def __repr__(self) -> str:
        return repr(self[:])

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)


def _as_they_are(rows: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    return rows if isinstance(rows, Rows) else validate(rows)


def _as_a_list(rows: Sequence[Any], serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
    """It has no return type, so that the schema stays the list's."""
    return serialise(list(rows))


MAY_BE_ROWS = WrapValidator(_as_they_are), WrapSerializer(_as_a_list)
"""Annotations that let a list's field hold `Rows`."""
