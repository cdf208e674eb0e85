"""What kind of value each field of a product holds, read from the annotations of the products' contracts.

Uploads and limits go by these kinds, so that a new product needs no change in the service.
"""

from collections.abc import Iterator
from datetime import date
from enum import Enum, auto
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from saltus.contracts.base import Contract
from saltus.contracts.products import AnyProduct


class FieldKind(Enum):
    NUMBER = auto()
    TIME = auto()
    """A date, or a number of years."""
    SCHEDULE = auto()
    """A list of times. The field may also take a count of them, a period, or `continuous`."""
    NUMBER_LIST = auto()
    LEVELS = auto()
    """One number, or a list in which some may be missing."""
    FLAG = auto()
    WORD = auto()
    """One of a few fixed words, such as `call` or `put`."""
    TEXT = auto()
    """Free text, such as a name."""


def _alternatives(annotation: Any) -> Iterator[Any]:
    """Yields the members of a union, or the one type that is no union. Constraints and None are left out."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def kind_of(annotation: Any) -> FieldKind | None:
    """Returns the kind of a field with this annotation, or None if no spreadsheet cell could hold its value."""
    types = set(_alternatives(annotation))
    lists = [member for member in types if get_origin(member) is list]
    if lists:
        (item_annotation,) = get_args(lists[0])
        of_numbers = FieldKind.LEVELS if float in types else FieldKind.NUMBER_LIST
        return {FieldKind.TIME: FieldKind.SCHEDULE, FieldKind.NUMBER: of_numbers, None: None}.get(
            kind_of(item_annotation)
        )
    if date in types:
        return FieldKind.TIME
    if types <= {int, float}:
        return FieldKind.NUMBER
    if types == {bool}:
        return FieldKind.FLAG
    if types == {str}:
        return FieldKind.TEXT
    if all(map(_is_choice_of_words, types)):
        return FieldKind.WORD
    return None


def _is_choice_of_words(annotation: Any) -> bool:
    return get_origin(annotation) is Literal and all(isinstance(choice, str) for choice in get_args(annotation))


def field_kinds(*contracts: type[Contract]) -> dict[str, FieldKind]:
    """Returns the kind of each field of these contracts that has one, by the field's name."""
    fields = (each for contract in contracts for each in contract.model_fields.items())
    return {name: kind for name, field in fields if (kind := kind_of(field.annotation))}


PRODUCT_CONTRACTS: tuple[type[Contract], ...] = tuple(_alternatives(AnyProduct))

PRODUCT_FIELD_KINDS = field_kinds(*PRODUCT_CONTRACTS)
"""A name has the same kind in every product that uses it, because they share a column in a file. A test checks that."""
