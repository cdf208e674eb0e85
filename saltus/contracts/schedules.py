"""The forms in which a product's dates are written: a count, a list, a period or `continuous`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import MAX_DATES, Contract, Flag, Whole, invalid
from saltus.contracts.times import Times


class Every(Contract):
    """Dates at a period from `start_date`, on the market's calendar."""

    every: Annotated[str, Field(max_length=8)]
    """`1D` is each business day after the start, up to the maturity. Any other period, such as `1W`, `3M` or `1Y`, gives
    the start plus whole periods, rolled by modified following, that fall before the maturity; and then the maturity.
    A period of a month or more gives no date in the seven days before the maturity."""
    end_of_month: Flag = False
    """For a period in months or years: whether each date is the last business day of its month."""

    @model_validator(mode="after")
    def _is_a_period(self) -> Self:
        if not re.fullmatch(r"[1-9][0-9]{0,3}[DWMY]", self.every):
            raise invalid("Write a whole number and then D, W, M or Y, such as 1D or 3M", "every")
        if self.end_of_month and self.unit not in "MY":
            raise invalid("Only a period in M or Y keeps to months' ends: remove it", "end_of_month")
        return self

    @property
    def count(self) -> int:
        return int(self.every[:-1])

    @property
    def unit(self) -> str:
        return self.every[-1]


def dates_form(value: Any) -> str | None:
    """Returns the tag of the form that dates are written in, so that their errors are of that form alone."""
    if isinstance(value, list | tuple):
        return "[times]"
    if isinstance(value, dict | Every):
        return "[every]"
    return "[count]" if isinstance(value, int | float) else None


Dates = (
    Annotated[int, Field(strict=True, ge=1, le=MAX_DATES), Whole, Tag("[count]")]
    | Annotated[Times, Tag("[times]")]
    | Annotated[Every, Tag("[every]")]
)

Schedule = Annotated[
    Dates | Annotated[Literal["continuous"], Tag("[continuous]")],
    Discriminator(
        lambda value: "[continuous]" if value == "continuous" else dates_form(value),
        custom_error_type="schedule",
        custom_error_message='Give a count of equally spaced times, a list of times, {"every": "1M"}, or "continuous"',
    ),
]
