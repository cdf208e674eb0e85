"""The products' terms. Each is on one unit of the underlying, and pays at its maturity unless it says otherwise."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import MAX_DATES, Amount, Contract, Flag, Price, Real, Whole, invalid
from saltus.contracts.times import Day, TimeOrPast, Times

Right = Annotated[Literal["call", "put"], Field(description="A call gains when the underlying rises.")]
Strike = Annotated[Price, Field(description="Strike, in currency units.")]


def _schedule_form(value: Any) -> str | None:
    """Returns the tag of the form that a schedule is written in, so that its errors are of that form alone."""
    if isinstance(value, list | tuple):
        return "[times]"
    if value == "continuous":
        return "[continuous]"
    return "[count]" if isinstance(value, int | float) else None


Schedule = Annotated[
    Annotated[int, Field(strict=True, ge=1, le=MAX_DATES), Whole, Tag("[count]")]
    | Annotated[Times, Tag("[times]")]
    | Annotated[Literal["continuous"], Tag("[continuous]")],
    Discriminator(
        _schedule_form,
        custom_error_type="schedule",
        custom_error_message='Give a count of equally spaced times, a list of times, or "continuous"',
    ),
]


class Product(Contract):
    """What every product has."""

    maturity: TimeOrPast
    """Time of payment, in years from today or as a date. A trade past its maturity is worth 0."""


class PathDependent(Product):
    """A product with a schedule."""

    start_date: Day | None = None
    """From when a count is spread, to whole days, and continuous monitoring and an extreme run. Default: today."""


class European(Product):
    """Pays max(S - K, 0) for a call and max(K - S, 0) for a put."""

    type: Literal["european"] = "european"
    right: Right
    strike: Strike


class Digital(Product):
    """Pays if the underlying ends above the strike (call) or below it (put)."""

    type: Literal["digital"] = "digital"
    right: Right
    strike: Strike
    pays: Literal["cash", "asset"] = "cash"
    """Whether `amount` is in currency or in units of the underlying."""
    amount: Price = 1.0
    """What is paid: currency units, or units of the underlying."""


class Asian(PathDependent):
    """An option on the equally weighted average of the fixings, past and future."""

    type: Literal["asian"] = "asian"
    right: Right
    strike: Strike
    fixings: Schedule
    """A count n (the times T/n, 2T/n, ..., T), a list of times, or `continuous`. A fixing at time 0 is the spot."""
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """The kind of mean."""
    past_fixings: Annotated[list[Price], Field(max_length=MAX_DATES)] = []
    """Prices already fixed, in currency units."""

    @model_validator(mode="after")
    def _has_fixings(self) -> Self:
        if self.fixings == "continuous" and self.past_fixings:
            raise invalid("A continuous average has no separate fixings: remove them", "past_fixings")
        if not self.fixings and not self.past_fixings:
            raise invalid("There is nothing to average: give fixings or past_fixings", "fixings")
        return self


class Monitored(PathDependent):
    """A product that watches the price for a level or an extreme."""

    monitoring: Schedule
    """A count n (the times T/n, 2T/n, ..., T), a list of times, or `continuous`. The spot counts if today is watched."""


class Breachable(Monitored):
    """What every product with a level to breach has."""

    breached: Flag | None = None
    """Whether it was breached before today. Absent, past monitoring is read from history, so a new trade is not
    breached. `false` needs no history, but a breach that history does show still counts."""


class OneLevel(Breachable):
    """A single barrier."""

    barrier: Price
    """The level, in currency units. Touching it breaches it."""
    direction: Literal["up", "down"]
    """`up` is breached at or above the level, `down` at or below it."""


class TwoLevels(Breachable):
    """A corridor. Touching either of its levels breaches it."""

    lower: Price
    """It is breached at or below this level, in currency units."""
    upper: Price
    """It is breached at or above this level, in currency units."""

    @model_validator(mode="after")
    def _levels_are_in_order(self) -> Self:
        if self.lower >= self.upper:
            raise invalid("lower must be below upper: check the two levels", "upper")
        return self


class KnockTerms(Breachable):
    """An option that a breach ends or starts."""

    right: Right
    strike: Strike
    knock: Literal["in", "out"]
    """What a breach does to the option."""
    rebate: Amount = 0.0
    """Paid if the option knocked out, or never knocked in, in currency units."""
    rebate_at: Literal["maturity", "hit"] = "maturity"
    """When the rebate is paid. `hit` is for a knock-out; a rebate paid before today is no longer part of the value."""

    @model_validator(mode="after")
    def _hit_pays_a_knock_out(self) -> Self:
        if self.rebate_at == "hit" and self.knock == "in":
            raise invalid("A knock-in pays its rebate if there is no hit: use maturity, or knock out", "rebate_at")
        return self


class TouchTerms(Breachable):
    """Cash that depends on whether there was a breach."""

    pays_if: Literal["touched", "untouched"] = "touched"
    """`touched` is a one-touch, `untouched` a no-touch."""
    amount: Price = 1.0
    """What is paid, in currency units."""
    pays_at: Literal["maturity", "hit"] = "maturity"
    """When it is paid. `hit` is for a one-touch; what was paid before today is no longer part of the value."""

    @model_validator(mode="after")
    def _hit_pays_a_one_touch(self) -> Self:
        if self.pays_at == "hit" and self.pays_if == "untouched":
            raise invalid("A no-touch pays if there is no hit: use maturity, or pays_if touched", "pays_at")
        return self


class Barrier(KnockTerms, OneLevel):
    """A European option that a breach ends (out) or starts (in)."""

    type: Literal["barrier"] = "barrier"


class Touch(TouchTerms, OneLevel):
    """Pays cash, depending on whether the barrier was breached."""

    type: Literal["touch"] = "touch"


class DoubleBarrier(KnockTerms, TwoLevels):
    """A European option that a breach of either level ends (out) or starts (in). Its monitoring is discrete."""

    type: Literal["double_barrier"] = "double_barrier"


class DoubleTouch(TouchTerms, TwoLevels):
    """Pays cash, depending on whether either level was breached. Its monitoring is discrete."""

    type: Literal["double_touch"] = "double_touch"


class Lookback(Monitored):
    """Floating: the call pays (S - min)+, the put (max - S)+. With a strike: (max - K)+ and (K - min)+."""

    type: Literal["lookback"] = "lookback"
    right: Right
    strike: Price | None = None
    """Strike, in currency units. Absent, the strike floats."""
    running_extreme: Price | None = None
    """The extreme so far, in currency units. Absent, it starts at the spot and moves with it in the Greeks."""


class ForwardStart(Product):
    """A European option whose strike is set later, as a multiple of the price then."""

    type: Literal["forward_start"] = "forward_start"
    right: Right
    reset: TimeOrPast
    """When the strike is set, in years from today or as a date."""
    moneyness: Annotated[Real, Field(ge=1e-6, le=1e6)]
    """The strike over the price at the reset."""
    reset_spot: Price | None = None
    """The price at the reset, in currency units, once that is past."""


class Bermudan(PathDependent):
    """An option that may be exercised early, and pays when it is."""

    type: Literal["bermudan"] = "bermudan"
    right: Right
    strike: Strike
    exercise: Schedule
    """A count, a list of times, or `continuous` for the American. The maturity is always among them."""


AnyProduct = Annotated[
    European | Digital | Asian | Barrier | Touch | DoubleBarrier | DoubleTouch | Lookback | ForwardStart | Bermudan,
    Field(discriminator="type"),
]
