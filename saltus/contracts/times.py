"""Every time is a year fraction or an ISO date. A time of day is on the exchange's clock."""

import re
from datetime import date, time
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from saltus.contracts.base import MAX_DATES, MAX_YEARS, Real, invalid

_ISO = re.compile(r"\d{4}-\d\d-\d\d")


def _iso(value: Any) -> Any:
    if not isinstance(value, date) and not (isinstance(value, str) and _ISO.fullmatch(value)):
        raise invalid("Write a date as YYYY-MM-DD, and a number without quotes")
    return value


def _on_the_clock(value: Any) -> Any:
    text = f"{value:%H:%M:%S}" if isinstance(value, time) and not value.tzinfo else value
    if not (isinstance(text, str) and re.fullmatch(r"([01]?\d|2[0-3])(:[0-5]\d){1,2}", text)):
        raise invalid('Write it on the exchange\'s 24-hour clock, as "16:00"')
    return text


def share_of_day(time_of_day: str) -> float:
    """Returns how much of a day of 24 hours has passed at a time such as 16:00."""
    return sum(int(part) / per_day for part, per_day in zip(time_of_day.split(":"), (24, 1440, 86400), strict=False))


def _increasing(times: list[float | date]) -> list[float | date]:
    if any(type(earlier) is type(later) and later <= earlier for earlier, later in pairwise(times)):  # type: ignore[operator]
        raise invalid("List the times in increasing order, each once")
    return times


Day = Annotated[date, BeforeValidator(_iso)]
TimeOfDay = Annotated[str, BeforeValidator(_on_the_clock), Field(examples=["16:00"])]
_Dated = Annotated[Day, Tag("[date]")]
_FORM = Discriminator(lambda value: "[date]" if isinstance(value, (str, date)) else "[years]")

Time = Annotated[Annotated[Real, Field(ge=0, le=MAX_YEARS), Tag("[years]")] | _Dated, _FORM]
TimeOrPast = Annotated[Annotated[Real, Field(ge=-MAX_YEARS, le=MAX_YEARS), Tag("[years]")] | _Dated, _FORM]
Times = Annotated[list[Time], Field(max_length=MAX_DATES), AfterValidator(_increasing)]
