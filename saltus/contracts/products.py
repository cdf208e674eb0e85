"""The products' terms. Each is on one unit of the underlying, and pays at its maturity unless it says otherwise."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from saltus.contracts.base import MAX_DATES, Amount, Flag, OneOrEach, Price, Real, Whole, absent, invalid
from saltus.contracts.schedules import Schedule
from saltus.contracts.scripts import Script
from saltus.contracts.terms import (
    Exercisable,
    FundingSpread,
    OnAmount,
    PaidAfterMaturity,
    PathDependent,
    Product,
    Strike,
    Terms,
)
from saltus.contracts.times import TimeOrPast

Right = Annotated[Literal["call", "put"], Field(description="A call gains when the underlying rises.")]


class European(PaidAfterMaturity):
    """Pays max(S - K, 0) for a call and max(K - S, 0) for a put."""

    type: Literal["european"] = "european"
    right: Right
    strike: Strike


class Digital(PaidAfterMaturity):
    """Pays if the underlying ends above the strike (call) or below it (put)."""

    type: Literal["digital"] = "digital"
    right: Right
    strike: Strike
    pays: Literal["cash", "asset"] = "cash"
    """Whether `amount` is in currency or in units of the underlying."""
    amount: Price = 1.0
    """What is paid: currency units, or units of the underlying."""


class Stock(Terms):
    """The underlying itself. It is worth the spot."""

    type: Literal["stock"] = "stock"


class Forward(PaidAfterMaturity):
    """Pays S - K."""

    type: Literal["forward"] = "forward"
    strike: Strike
    least_strike = 0.0


class Future(Product):
    """It is worth the forward less the strike. That is not discounted, as its margin is settled every day."""

    type: Literal["future"] = "future"
    strike: Strike
    """The price at which it was dealt, in currency units."""
    least_strike = 0.0

    @model_validator(mode="after")
    def _is_not_discounted(self) -> Self:
        if self.funding_spread:
            raise invalid("A future is not discounted: remove it, or use a forward", "funding_spread")
        return self


class Cash(Terms):
    """An amount of money. In a book it needs no underlying, if the run's `discount_rates` has its currency."""

    reads_prices: ClassVar[bool] = False

    type: Literal["cash"] = "cash"
    amount: Annotated[Real, Field(ge=-1e15, le=1e15)]
    """In currency units. Negative if it is owed."""
    maturity: TimeOrPast | None = None
    """When it is paid, in years from today or as a date. Absent, it is in hand, and earns no interest."""
    funding_spread: FundingSpread | None = absent()
    """Added to the rate at which it is discounted."""


class Averaged(PathDependent, PaidAfterMaturity):
    """An option that reads the average of its fixings, past and future."""

    right: Right
    fixings: Schedule
    """A count n (the times T/n, 2T/n, ..., T), a list of times, a period, or `continuous`. One at time 0 is the spot."""
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """The kind of mean."""
    past_fixings: Annotated[list[Price], Field(max_length=MAX_DATES)] = []
    """Prices already fixed, in currency units: the first of a count or a period, or those before the listed times."""

    @model_validator(mode="after")
    def _has_fixings(self) -> Self:
        if self.fixings == "continuous" and self.past_fixings:
            raise invalid("A continuous average has no separate fixings: remove them", "past_fixings")
        if not self.fixings and not self.past_fixings:
            raise invalid("There is nothing to average: give fixings or past_fixings", "fixings")
        return self


class Asian(Averaged):
    """An option on the average of the fixings."""

    type: Literal["asian"] = "asian"
    strike: Strike
    weights: Annotated[list[Amount], Field(max_length=2 * MAX_DATES)] | None = None
    """One for each fixing, the past ones first. They are scaled to sum to 1. Absent, they are equal."""
    running_average: Price | None = None
    """For a continuous average: its value from `start_date` to today, in currency units, in place of history."""

    @model_validator(mode="before")
    @classmethod
    def _has_strike(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("strike") is None:
            raise invalid("Field required. If the average is the strike, use the type average_strike", "strike")
        return data

    @model_validator(mode="after")
    def _suits_its_schedule(self) -> Self:
        if self.weights is not None and self.fixings == "continuous":
            raise invalid("A continuous average has no separate fixings to weight: remove them", "weights")
        if self.weights is not None and not any(self.weights):
            raise invalid("Give at least one weight above 0", "weights")
        if self.running_average and self.fixings != "continuous":
            raise invalid("It is for a continuous average: give past_fixings instead", "running_average")
        if self.running_average and not self.start_date:
            raise invalid("Say since when running_average has run", "start_date")
        return self


class AverageStrike(Averaged):
    """The call pays (S - average)+ and the put (average - S)+, with S the price at the maturity. Fixings are discrete."""

    type: Literal["average_strike"] = "average_strike"


class Monitored(PathDependent, PaidAfterMaturity):
    """A product that watches the price for a level or an extreme."""

    monitoring: Schedule
    """A count n (the times T/n, 2T/n, ..., T), a list of times, a period, or `continuous`. The spot
    counts if today is watched."""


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
    """A European option that a breach of either level ends (out) or starts (in)."""

    type: Literal["double_barrier"] = "double_barrier"


class DoubleTouch(TouchTerms, TwoLevels):
    """Pays cash, depending on whether either level was breached."""

    type: Literal["double_touch"] = "double_touch"


class Lookback(Monitored):
    """Floating: the call pays (S - min)+, the put (max - S)+. With a strike: (max - K)+ and (K - min)+."""

    type: Literal["lookback"] = "lookback"
    right: Right
    strike: Strike | None = None
    """Strike, in currency units. Absent, the strike floats."""
    running_extreme: Price | None = None
    """The extreme so far, in currency units. Absent, it starts at the spot and moves with it in the Greeks."""


class ForwardStart(PaidAfterMaturity):
    """A European option whose strike is set later, as a multiple of the price then."""

    type: Literal["forward_start"] = "forward_start"
    right: Right
    reset: TimeOrPast
    """When the strike is set, in years from today or as a date."""
    moneyness: Annotated[Real, Field(ge=1e-6, le=1e6)]
    """The strike over the price at the reset."""
    reset_spot: Price | None = None
    """The price at the reset, in currency units, once that is past."""


class Bermudan(PathDependent, Exercisable):
    """An option that may be exercised early, and pays when it is."""

    type: Literal["bermudan"] = "bermudan"
    right: Right
    strike: Strike
    exercise: Schedule
    """A count, a list of times, a period, or `continuous` for the American. The maturity is always among them."""


class American(Exercisable):
    """An option that may be exercised at any time, and pays when it is."""

    type: Literal["american"] = "american"
    right: Right
    strike: Strike


Return = Annotated[Real, Field(ge=-1e6, le=1e6)]
Share = Annotated[Real, Field(ge=1e-6, le=1e6)]


class Cliquet(OnAmount):
    """Pays amount times the sum of the periods' simple returns, each within the local bounds, within the global ones."""

    type: Literal["cliquet"] = "cliquet"
    resets: Schedule
    """The periods' ends, of which the last is the maturity. The first period runs from the close on `start_date`."""
    local_floor: Return | None = None
    """The least that one period's return counts for: -0.03 is -3%."""
    local_cap: Return | None = None
    """The most that one period's return counts for."""
    global_floor: Return | None = None
    """The least that the sum counts for."""
    global_cap: Return | None = None
    """The most that the sum counts for."""

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        bounds = {"local": (self.local_floor, self.local_cap), "global": (self.global_floor, self.global_cap)}
        for kind, (floor, cap) in bounds.items():
            if floor is not None and cap is not None and floor > cap:
                raise invalid(f"It is below {kind}_floor: check the two", f"{kind}_cap")
        return self


class VarianceSwap(OnAmount):
    """Pays amount*(sigma^2 - strike^2), or amount*(sigma - strike), where sigma is the realised volatility."""

    type: Literal["variance_swap"] = "variance_swap"
    observations: Schedule
    """When each log return ends. The first runs from the close on `start_date`."""
    strike: Annotated[Real, Field(ge=0, le=10)]
    """A volatility: 0.2 is 20%."""
    least_strike = 0.0
    annualisation: Annotated[Real, Field(ge=1e-3, le=1e6)] = 252.0
    """sigma^2 is this times the mean squared log return."""
    on: Literal["variance", "volatility"] = "variance"
    """Which of the two it pays."""
    cap: Annotated[Real, Field(ge=1e-8, le=100)] | None = None
    """The most that sigma counts for, as a volatility."""
    dividend_adjusted: Flag = False
    """Whether an ex-date's dividend is taken off the earlier price of its return, as is usual on a single share."""


_Coupon = Annotated[Real, Field(ge=0, le=100)]
_Barrier = Annotated[Real, Field(ge=0, le=1e6)]


class Autocallable(OnAmount):
    """A note that pays coupons, ends early at a high price, and after a low one repays amount*min(1, S/initial)."""

    type: Literal["autocallable"] = "autocallable"
    initial: Price
    """The price of which its levels are shares, in currency units."""
    observations: Schedule
    """When it may pay a coupon or be called. The last is the maturity."""
    autocall: OneOrEach[Share, Share | None] | None = None
    """At or above this share of `initial`, it pays the coupon and the amount, and ends. One level, or one for each
    observation, with null where there is no call. Absent, it is never called."""
    coupon: OneOrEach[_Coupon, _Coupon] = 0.0
    """What an observation may pay, as a share of the amount: 0.02 is 2%. One, or one for each observation."""
    coupon_barrier: OneOrEach[_Barrier, _Barrier] | None = None
    """The coupon is paid at or above this share of `initial`. 0 always pays it. One, or one for each observation."""
    memory: Flag = False
    """Whether a coupon that is paid brings those that were missed before it."""
    knock_in: Share | None = None
    """It knocks in at or below this share of `initial`. Absent, it always repays the amount."""
    knock_in_monitoring: Schedule | None = None
    """When `knock_in` is watched. Absent, at the maturity alone."""
    breached: Flag | None = None
    """Whether it knocked in before today. Absent, that is read from history. Given, it also says that the note has not
    been called, unless history shows a call."""
    missed_coupons: Annotated[int, Field(strict=True, ge=0, le=MAX_DATES), Whole] | None = None
    """With `memory`: how many coupons were owed before today. Absent, that is read from history."""

    @model_validator(mode="after")
    def _terms_are_whole(self) -> Self:
        if self.coupon and self.coupon_barrier is None:
            raise invalid("Say at what level the coupon is paid: 0 always pays it", "coupon_barrier")
        if self.missed_coupons and not self.memory:
            raise invalid("Without memory, a missed coupon is never paid: remove it, or set memory", "missed_coupons")
        if self.knock_in is None and (self.breached or self.knock_in_monitoring is not None):
            raise invalid("Give the level at which it knocks in", "knock_in")
        return self


AnyProduct = Annotated[
    European
    | Digital
    | Asian
    | Barrier
    | Touch
    | DoubleBarrier
    | DoubleTouch
    | Lookback
    | ForwardStart
    | Bermudan
    | American
    | Stock
    | Forward
    | Future
    | Cash
    | AverageStrike
    | Cliquet
    | VarianceSwap
    | Autocallable
    | Script,
    Field(discriminator="type"),
]
