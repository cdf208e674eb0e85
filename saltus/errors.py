"""How the library says no."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FieldError:
    field: str
    message: str


class InvalidRequest(ValueError):
    """The request cannot be answered as it stands. Each of `errors` names a field and the cure."""

    def __init__(self, *errors: FieldError) -> None:
        super().__init__(*errors)
        self.errors = errors

    def __str__(self) -> str:
        first = "; ".join(f"{error.field}: {error.message}" for error in self.errors[:10])
        return first + (f"; and {len(self.errors) - 10} more" if self.errors[10:] else "")


class NumericalError(ArithmeticError):
    """A valid request gave a number that is not finite."""


def refusal(field: str, message: str) -> InvalidRequest:
    return InvalidRequest(FieldError(field, message))
