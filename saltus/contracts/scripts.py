"""A term sheet as a script, and a template that many trades share."""

import keyword
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Contract, Name, OneOrEach, Price, Real, Whole, absent, invalid, none_listed
from saltus.contracts.baskets import MAX_MEMBERS
from saltus.contracts.schedules import Dates, dates_form
from saltus.contracts.terms import OnAmount

MAX_EVENTS = 100
MAX_CHARACTERS = 10_000
MAX_NAMES = 100

AT_MATURITY = "maturity"


def _is_a_name(text: str) -> str:
    if text[:4].isdecimal():
        raise invalid('Put a date in a list, as ["2027-06-18"]')
    if not (text.isascii() and text.isidentifier()) or keyword.iskeyword(text):
        raise invalid("A name is made of plain letters, digits and _, starts with a letter, and is no word such as if")
    return text


def _is_text(text: str) -> str:
    if not "".join(text.split()).isprintable():
        raise invalid("It holds a character that cannot be seen: type it again")
    return text


ScriptName = Annotated[str, Field(max_length=60), AfterValidator(_is_a_name)]
Number = Annotated[Real, Field(ge=-1e15, le=1e15)]
Term = OneOrEach[Number, Number]

_CURE = 'Give a count of equally spaced times, a list of times, {"every": "1M"}, "maturity", or a name in schedules'
DatesOrName = Annotated[
    Dates | Annotated[ScriptName, Tag("[name]")],
    Discriminator(
        lambda value: "[name]" if isinstance(value, str) else dates_form(value),
        custom_error_type="schedule",
        custom_error_message=_CURE,
    ),
]


class Event(Contract):
    """Statements, and the dates on which they run."""

    on: DatesOrName
    """A count, a list of times, a period, `maturity`, or a name in `schedules`."""
    do: Annotated[str, Field(max_length=MAX_CHARACTERS), AfterValidator(_is_text)]
    """A small part of Python's syntax, with `pay(x)`, `end()`, `issuer_may_end(x)` and `holder_may_end(x)`. It can read
    `price`, `prices["NAME"]`, `amount`, `years`, `n`, `count`, the terms and the state. It is never run as Python."""


Events = Annotated[list[Event], Field(min_length=1, max_length=MAX_EVENTS)]
State = Annotated[dict[ScriptName, Number], Field(max_length=MAX_NAMES)]
Schedules = Annotated[dict[ScriptName, DatesOrName], Field(max_length=MAX_NAMES)]


class Template(Contract):
    """A script that trades can name. Each gives its own maturity and amount, and may replace any default."""

    events: Events
    """On a shared date they run in the order listed."""
    state: State = {}
    """The variables that last from date to date, with their values at the start of the trade."""
    terms: Annotated[dict[ScriptName, Term | None], Field(max_length=MAX_NAMES)] = {}
    """The defaults of its constants. Each trade must give one that is null here, or that the events read and this lacks."""
    schedules: Schedules = {}
    """The defaults of the schedules that the events name. Each trade must give any other."""
    description: Annotated[str, Field(max_length=MAX_CHARACTERS)] = ""
    """What it pays, and what each term means."""


class Script(OnAmount):
    """Any term sheet. Its `amount` sets the default tolerance, and scales nothing unless the events use it."""

    type: Literal["script"] = "script"
    events: Events | None = absent()
    """What happens on its dates. On a shared date they run in the order listed. Required, unless there is a `template`."""
    terms: Annotated[dict[ScriptName, Term], Field(max_length=MAX_NAMES)] = {}
    """Constants: numbers, or lists that are read as `name[n]`."""
    state: State = {}
    """The variables that last from date to date, with their values at the start of the trade."""
    schedules: Schedules = {}
    """Dates by name, for events to run on."""
    template: Name | None = absent()
    """The name of a stored or built-in script, which supplies `events`, `state`, and default `terms` and `schedules`."""
    template_version: Annotated[int, Field(strict=True, ge=1, le=10**12), Whole] | None = absent()
    """The version of it to use. Absent, the current one."""
    price_multiple: Price = 1.0
    """`price` is this many times the share's. A split multiplies it, so that the terms stay as they were agreed."""
    price_multiples: Annotated[dict[Name, Price], Field(max_length=MAX_MEMBERS)] = none_listed({})
    """The same for each `prices["NAME"]`, where it is on several underlyings."""

    @model_validator(mode="after")
    def _has_events(self) -> Self:
        if self.template is None and self.events is None:
            raise invalid("Field required, unless the trade names a template", "events")
        if self.template is None and self.template_version:
            raise invalid("Name the template of which it is a version", "template")
        if self.template and self.events and not self.template_version:  # a run's snapshot has all three
            raise invalid("The template gives them: remove them, or remove template", "events")
        return self

    @property
    def needs_underlying(self) -> bool:
        may_name_prices = self.events is None or any("prices" in event.do for event in self.events)
        return super().needs_underlying and not may_name_prices

    def why_it_cannot_end_on(self, day: date) -> str | None:
        if self.events and not any("_may_end" in event.do for event in self.events):
            return super().why_it_cannot_end_on(day)
        if isinstance(self.maturity, date) and day > self.maturity:
            return "It is after the maturity: correct it, or remove it if the trade ran to its end"
        return None
