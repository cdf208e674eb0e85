"""Moves of the implied volatility: of a surface's quotes or, under any other model, at the money by a change of its clock."""

import math
from collections.abc import Callable

import numpy as np

from saltus.contracts.books import Marks
from saltus.contracts.models import SCALES, LevyOu, TermStructure
from saltus.contracts.surface import MOST_VOLATILITY, Surface
from saltus.errors import refusal
from saltus.laws.at_the_money import at_the_money, interpolated
from saltus.market.market import Market
from saltus.market.world import Underlying
from saltus.models import model_of
from saltus.numerics.arrays import TINY

LEAST_VOLATILITY_LEFT = 0.1
"""The share of a tenor's volatility that no bump takes away."""

_DAYS = (1, 2, 4, 7, 14, 21, 30, 45, 61, 91, 122, 152, 182, 228, 274, 319)
_YEARS = (1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.25, 3.5, 4, 4.5, 5, 6, 7, 8.5, 10, 15, 20, 30)
_PILLARS = np.array([*(day / 365 for day in _DAYS), *_YEARS])
_THREE_MONTHS = 0.25
_MOST_STEPS = 12
_MOST_REVERSIONS = 3  # times the time that a reversion takes, by when the variance has all but stopped growing
_SETTLED = 1e-12  # in the log of a deviation
_OF_THE_SHOCK = 0.01  # a tenor that misses by more than this share has not moved as asked
_LEAST_SHOCK = 1e-6  # a smaller one may be missed by rounding
_WIDEST = 9  # deviation at which the put is within 1e-5 of its strike, and soon tells nothing of the volatility


def three_month_volatility(marks: Marks) -> float | None:
    """Returns the implied volatility at the money forward, three months away, unless the model gives none."""
    underlying = Underlying.of(marks)
    if marks.market.surface:
        return underlying.model.deviation(_THREE_MONTHS) / math.sqrt(_THREE_MONTHS)
    duration = float(underlying.market.clock.at(_THREE_MONTHS))
    volatility = at_the_money(model_of(marks.model), duration).deviation / math.sqrt(_THREE_MONTHS)
    return volatility if math.isfinite(volatility) else None


def with_volatilities(
    surface: Surface, moved: Callable[[float, float], float], market: Market
) -> tuple[Surface, tuple[float, ...]]:
    """Returns the surface with each quote as `moved` has it, given it and its strike; and the expiries that fall short."""
    expiries, capped = [], []
    for expiry in surface.expiries:
        asked = list(map(moved, expiry.volatilities, expiry.strikes))
        reached = np.clip(asked, LEAST_VOLATILITY_LEFT * np.array(expiry.volatilities), MOST_VOLATILITY).tolist()
        expiries.append(expiry.model_copy(update={"volatilities": reached}))
        if reached != asked and (time := market.years(expiry.time, "")) > 0:
            capped.append(time)
    return surface.model_copy(update={"expiries": expiries}), tuple(capped)


def clock_with_more_volatility(underlying: Underlying, amount: float) -> tuple[TermStructure, tuple[float, ...]]:
    """Returns the term structure that adds so much implied volatility at each pillar, and the pillars that fall short."""
    terms, model, clock = underlying.marks.model, model_of(underlying.marks.model), underlying.market.clock
    times = np.unique(np.round(np.append(_PILLARS, clock.starts[1:]), 9))
    durations = clock.at(times)
    longest = (
        durations + _MOST_REVERSIONS / terms.mean_reversion
        if isinstance(terms, LevyOu) and terms.mean_reversion
        else np.inf
    )
    with np.errstate(all="ignore"):
        deviations, slopes = interpolated(model, durations)
        unreadable = ~(deviations < _WIDEST)
        deviations[unreadable] = [model.deviation(duration) for duration in durations[unreadable]]
        # With jumps and no diffusion, the shortest tenors have almost no volatility to take away.
        asked = deviations + amount * np.sqrt(times)
        wanted = np.maximum(asked, LEAST_VOLATILITY_LEFT * deviations)
        wide = unreadable | (wanted > _WIDEST)  # there, the deviation is taken to grow as the root of the time
        durations[wide] = np.minimum(durations * (wanted / deviations) ** 2, longest)[wide]
        deviations[wide] = wanted[wide]
        for _ in range(_MOST_STEPS):
            misses = np.log(wanted / deviations)
            # A price that reverts to its mean has a greatest variance, which no clock takes it past.
            open_ = (np.abs(misses) > _SETTLED) & ((durations < longest) | (misses < 0))
            if not (open_.any() and np.isfinite(slopes[open_]).all()):
                break
            steps = np.clip(misses * deviations / np.maximum(slopes, TINY), -2, 2)
            durations[open_] = np.minimum(durations * np.exp(steps), longest)[open_]
            deviations[open_], slopes[open_] = interpolated(model, durations[open_])
    if not (np.isfinite(deviations).all() and np.isfinite(slopes[~wide]).all()):
        raise refusal("scenarios", f"No clock gives this model {amount:+g} in volatility: use a relative shock")
    periods = np.diff(times, prepend=0.0)
    scales = np.clip(np.sqrt(np.diff(np.maximum.accumulate(durations), prepend=0.0) / periods), *SCALES)
    # No clock runs backwards, so a tenor may be held up by a shorter one.
    reached = deviations * np.sqrt((scales**2 * periods).cumsum() / durations)
    capped = wide | (np.abs(reached - asked) > _OF_THE_SHOCK * max(abs(amount), _LEAST_SHOCK) * np.sqrt(times))
    structure = TermStructure.model_construct(times=tuple(times.tolist()), scales=tuple(scales.tolist()))
    return structure, tuple(times[capped].tolist())
