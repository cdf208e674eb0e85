"""How the library says no."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_MOST_SHOWN = 10  # errors in a message; a file may have one on every row


@dataclass(frozen=True)
class FieldError:
    """What is wrong with one field, which is named by its dotted path in the request."""

    field: str
    message: str


class InvalidRequest(ValueError):
    """The request cannot be answered as it stands. Each of `errors` names a field and the cure."""

    def __init__(self, *errors: FieldError) -> None:
        super().__init__(*errors)
        self.errors = errors

    def __str__(self) -> str:
        shown = [f"{error.field}: {error.message}" for error in self.errors[:_MOST_SHOWN]]
        if len(self.errors) > _MOST_SHOWN:
            shown.append(f"and {len(self.errors) - _MOST_SHOWN} more")
        return "; ".join(shown)


class NumericalError(ArithmeticError):
    """A valid request gave a number that is not finite."""


def refusal(field: str, message: str) -> InvalidRequest:
    """Returns the error to raise for one field. The message says what is wrong, and then the cure."""
    return InvalidRequest(FieldError(field, message))


@contextmanager
def refusals_under(underlying: str) -> Iterator[None]:
    """Says whose market or model it is that a refusal names, if the underlying has a name."""
    try:
        yield
    except InvalidRequest as refused:
        errors = (
            FieldError(f"underlyings.{underlying}.{each.field}", each.message)
            if underlying and each.field.startswith(("market.", "model."))
            else each
            for each in refused.errors
        )
        raise InvalidRequest(*errors) from None


@contextmanager
def dates_in_range() -> Iterator[None]:
    """Refuses a request whose dates are so near the year 1 or the year 9999 that counting from them overflows."""
    try:
        yield
    except (OverflowError, ValueError) as error:
        if isinstance(error, InvalidRequest) or not re.match(
            r"date value out of range|year -?\d+ is out of range", str(error)
        ):
            raise
        raise refusal("market.valuation_date", "Its dates would run off the calendar: check their years") from None
