"""Every time is a year fraction or an ISO date."""

import re
from datetime import date
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from saltus.contracts.base import MAX_DATES, MAX_YEARS, Real, invalid


def _iso(value: Any) -> Any:
    if not isinstance(value, date) and not (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)):
        raise invalid("Write a date as YYYY-MM-DD, and a number without quotes")
    return value


def _increasing(times: list[float | date]) -> list[float | date]:
    if any(type(earlier) is type(later) and later <= earlier for earlier, later in pairwise(times)):  # type: ignore[operator]
        raise invalid("List the times in increasing order, each once")
    return times


Day = Annotated[date, BeforeValidator(_iso)]
_Dated = Annotated[Day, Tag("[date]")]
_FORM = Discriminator(lambda value: "[date]" if isinstance(value, (str, date)) else "[years]")

Time = Annotated[Annotated[Real, Field(ge=0, le=MAX_YEARS), Tag("[years]")] | _Dated, _FORM]
TimeOrPast = Annotated[Annotated[Real, Field(ge=-MAX_YEARS, le=MAX_YEARS), Tag("[years]")] | _Dated, _FORM]
Times = Annotated[list[Time], Field(max_length=MAX_DATES), AfterValidator(_increasing)]
