"""The built-in templates. Stored trades name them, so a change here must keep what every one of them pays."""

from textwrap import dedent
from typing import Any, NamedTuple

from saltus.contracts.scripts import Script, Template


class BuiltIn(NamedTuple):
    template: Template
    example: Script
    """A typical trade, at a spot of 100."""


_MEANINGS = {
    "initial": "the price of which the levels are shares",
    "knock_in": "it knocks in at or below this share of initial",
    "knock_in_monitoring": "when knock_in is watched",
    "observations": "when it may pay a coupon or be called",
    "autocall": "it is called at or above this share of initial. One, or one for each observation",
    "no_call": "on how many of the first observations it cannot be called",
    "coupon": "what an observation pays, as a share of the amount. One, or one for each",
    "coupon_barrier": "the coupon is paid at or above this share of initial. One, or one for each",
    "fixings": "when the price is fixed",
    "size": "how many shares each fixing is on",
    "strike": "the price at which they are bought",
    "gearing": "how many times as many are bought below the strike",
}

_KNOCK_IN = "knock_in_monitoring", "if price <= knock_in * initial: knocked = 1"
_REPAYS = "maturity", "pay(amount * (min(1, price / initial) if knocked else 1))"
_LOSS = "If it has knocked in, it repays amount * min(1, price / initial) at the maturity, and otherwise the amount."
_AT_MATURITY = {"knock_in_monitoring": "maturity"}
_DAILY = {"every": "1D"}


def _built_in(
    name: str,
    summary: str,
    events: list[tuple[str, str]],
    example: dict[str, Any],
    meanings: dict[str, str] | None = None,
    **fields: Any,
) -> tuple[str, BuiltIn]:
    """The example's `terms` are those that each trade must give, and `fields` holds the template's defaults."""
    terms = dict.fromkeys(example["terms"]) | fields.pop("terms", {})
    names = dict.fromkeys([*terms, *example.get("schedules", {}), *fields.get("schedules", {})])
    lines = [summary, *(f"{each}: {(_MEANINGS | (meanings or {}))[each]}." for each in names)]
    listed = [{"on": on, "do": dedent(text).strip()} for on, text in events]
    template = Template.parse({"events": listed, "terms": terms, "description": "\n".join(lines), **fields})
    return name, BuiltIn(template, Script.parse({"template": name, "maturity": 1.0, "amount": 100.0} | example))


_PHOENIX = _built_in(
    "phoenix",
    f"A note that pays a coupon above one level, and is called above another. {_LOSS}",
    [
        _KNOCK_IN,
        (
            "observations",
            """
            called = n >= no_call and price >= autocall[n] * initial
            if called or price >= coupon_barrier[n] * initial:
                pay(amount * (coupon[n] + owed))
                owed = 0
            elif memory:
                owed += coupon[n]
            if called:
                pay(amount)
                end()
            """,
        ),
        _REPAYS,
    ],
    {
        "terms": {"initial": 100, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.65},
        "schedules": {"observations": 4},
    },
    {"memory": "1 if a coupon brings those that were missed before it, and 0 if not"},
    terms={"autocall": 1, "no_call": 0, "memory": 0},
    state={"knocked": 0, "owed": 0},
    schedules=_AT_MATURITY,
)

_ATHENA = _built_in(
    "athena",
    f"A note that pays all its coupons so far when it is called, and none if it is not. {_LOSS}",
    [
        _KNOCK_IN,
        (
            "observations",
            """
            if n >= no_call and price >= autocall[n] * initial:
                pay(amount * (1 + coupon * (n + 1)))
                end()
            """,
        ),
        _REPAYS,
    ],
    {"terms": {"initial": 100, "coupon": 0.025, "knock_in": 0.65}, "schedules": {"observations": 4}},
    {"coupon": "what each observation so far adds to a call, as a share of the amount"},
    terms={"autocall": 1, "no_call": 0},
    state={"knocked": 0},
    schedules=_AT_MATURITY,
)

_SNOWBALL = _built_in(
    "snowball",
    "A note that repays the amount with interest when it is called, or at the maturity if it has never knocked in. "
    "Otherwise it repays amount * min(1, price / initial).",
    [
        _KNOCK_IN,
        (
            "observations",
            """
            if n >= no_call and price >= autocall[n] * initial:
                pay(amount * (1 + coupon * years))
                end()
            """,
        ),
        ("maturity", "pay(amount * (min(1, price / initial) if knocked else 1 + coupon * years))"),
    ],
    {
        "terms": {"initial": 100, "coupon": 0.15, "autocall": 1.03, "knock_in": 0.75},
        "schedules": {"observations": 12, "knock_in_monitoring": 252},
    },
    {"coupon": "the interest for a year, as a share of the amount"},
    terms={"no_call": 0},
    state={"knocked": 0},
    schedules={"knock_in_monitoring": _DAILY},
)

_REVERSE_CONVERTIBLE = _built_in(
    "reverse_convertible",
    "A note that always pays its coupons. If it has knocked in, it repays amount * min(1, price / (conversion * initial)).",
    [
        _KNOCK_IN,
        ("observations", "pay(amount * coupon[n])"),
        ("maturity", "pay(amount * (min(1, price / (conversion * initial)) if knocked else 1))"),
    ],
    {"terms": {"initial": 100, "coupon": 0.02, "knock_in": 0.7}, "schedules": {"observations": 4}},
    {
        "observations": "when it pays a coupon",
        "conversion": "the share of initial below which it loses. With no barrier, give knock_in the same",
    },
    terms={"conversion": 1},
    state={"knocked": 0},
    schedules=_AT_MATURITY,
)

_ISSUER_CALLABLE = _built_in(
    "issuer_callable",
    f"A note that pays a coupon above a level. On each observation but the last, its issuer may then repay it. {_LOSS}",
    [
        _KNOCK_IN,
        (
            "observations",
            """
            if price >= coupon_barrier[n] * initial:
                pay(amount * coupon[n])
            if no_call <= n < count - 1:
                issuer_may_end(amount)
            """,
        ),
        _REPAYS,
    ],
    {
        "terms": {"initial": 100, "coupon": 0.025, "coupon_barrier": 0.7, "knock_in": 0.6},
        "schedules": {"observations": 4},
    },
    terms={"no_call": 0},
    state={"knocked": 0},
    schedules=_AT_MATURITY,
)

_ACCUMULATOR = _built_in(
    "accumulator",
    "The holder buys shares at the strike on each fixing, until the price reaches a level. What they have gained or lost "
    "is paid in cash. The amount is the notional, and scales nothing.",
    [
        (
            "fixings",
            """
            if n >= guaranteed and price >= knock_out:
                pay(held * (price - strike))
                end()
            held += size * (gearing if price < strike else 1)
            """,
        ),
        ("settlements", "pay(held * (price - strike))\nheld = 0"),
        ("maturity", "pay(held * (price - strike))"),
    ],
    {"amount": 5200.0, "terms": {"strike": 90, "knock_out": 106, "size": 1}, "schedules": {"fixings": 52}},
    {
        "knock_out": "it ends at or above this price, and settles what it holds",
        "guaranteed": "on how many of the first fixings it cannot end",
        "settlements": "when the shares that were bought are settled",
    },
    terms={"gearing": 2, "guaranteed": 0},
    state={"held": 0},
    schedules={"fixings": _DAILY, "settlements": "fixings"},
)

_RANGE_ACCRUAL = _built_in(
    "range_accrual",
    "A note whose coupon is in proportion to the period's fixings that are within a range. It repays the amount.",
    [
        ("fixings", "fixed += 1\nif low * initial <= price <= high * initial: inside += 1"),
        ("observations", "pay(amount * coupon[n] * inside / max(fixed, 1))\ninside = 0\nfixed = 0"),
        ("maturity", "pay(amount)"),
    ],
    {
        "terms": {"initial": 100, "low": 0.88, "high": 1.12, "coupon": 0.02},
        "schedules": {"observations": 4, "fixings": 48},
    },
    {
        "low": "the bottom of the range, as a share of initial",
        "high": "its top",
        "coupon": "what a period that is all within it pays, as a share of the amount. One, or one for each",
        "observations": "when each period ends, and pays",
    },
    state={"inside": 0, "fixed": 0},
    schedules={"fixings": _DAILY},
)

_TARGET_REDEMPTION = _built_in(
    "target_redemption",
    "The holder buys shares at the strike on each fixing, settled in cash, until the gains reach a target. "
    "The amount is the notional, and scales nothing.",
    [
        (
            "fixings",
            """
            gain = max(price - strike, 0)
            pay(size * (min(gain, target - gained) - gearing * max(strike - price, 0)))
            gained += gain
            if gained >= target: end()
            """,
        )
    ],
    {"amount": 1200.0, "terms": {"strike": 96, "target": 25, "size": 1}, "schedules": {"fixings": 12}},
    {"target": "the gain on one share at which it ends. The last payment is cut to it"},
    terms={"gearing": 2},
    state={"gained": 0},
)

_TWIN_WIN = _built_in(
    "twin_win",
    "A note that gains by a rise and, unless it has knocked in, by a fall too. If it has, it follows the price down.",
    [
        _KNOCK_IN,
        (
            "maturity",
            """
            move = price / initial - 1
            fall = min(move, 0)
            pay(amount * (1 + min(participation * max(move, 0), cap) + (fall if knocked else -fall)))
            """,
        ),
    ],
    {"terms": {"initial": 100, "knock_in": 0.7, "cap": 0.3}, "schedules": {"knock_in_monitoring": 12}},
    {"cap": "the most that a rise pays, as a share of the amount", "participation": "how many times a rise it pays"},
    terms={"participation": 1},
    state={"knocked": 0},
    schedules={"knock_in_monitoring": _DAILY},
)

BUILT_IN = dict(
    [
        *(_PHOENIX, _ATHENA, _SNOWBALL, _REVERSE_CONVERTIBLE, _ISSUER_CALLABLE),
        *(_ACCUMULATOR, _RANGE_ACCRUAL, _TARGET_REDEMPTION, _TWIN_WIN),
    ]
)
"""By name."""

BUILT_IN_VERSION = 1
