"""A parallel shift of the at-the-money implied volatility, for any model, by a change of its clock."""

from typing import Any

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.models import SCALES, BlackScholes, LevyOu, TermStructure
from saltus.contracts.risk import Marks
from saltus.errors import refusal
from saltus.market import Market
from saltus.methods.transform.fourier.at_the_money import deviations_of_puts, put_on_a_line
from saltus.methods.transform.fourier.shared_contour import Quadrature
from saltus.methods.transform.fourier.smiles import DURATION, Smiles, transforms_of
from saltus.models import model_of
from saltus.models.base import Model
from saltus.numerics.arrays import TINY, Array
from saltus.planning.scenarios import LEAST_VOLATILITY_LEFT

_DAYS = (1, 2, 4, 7, 14, 21, 30, 45, 61, 91, 122, 152, 182, 228, 274, 319)
_YEARS = (1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.25, 3.5, 4, 4.5, 5, 6, 7, 8.5, 10, 15, 20, 30)
_PILLARS = np.array([*(day / 365 for day in _DAYS), *_YEARS])
_MOST_STEPS = 12
_MOST_REVERSIONS = 3  # times the time that a reversion takes, by when the variance has all but stopped growing
_SETTLED = 1e-7  # in the log of a deviation
_OF_THE_SHOCK = 0.01  # a tenor that misses by more than this share has not moved as asked
_WIDEST = 9  # deviation at which the put is within 1e-5 of its strike, and soon tells nothing of the volatility


def _at_the_money(model: Model[Any], durations: Array) -> tuple[Array, Array]:
    """Returns σ√T at the money after each time on the model's clock, and its slope in the log of that time."""
    if not model.is_invertible:
        puts, slopes = np.transpose([put_on_a_line(model, duration).values for duration in durations])
        return deviations_of_puts(puts, slopes)
    ones = np.ones(len(durations))
    smiles = Smiles(StrikePayoff(ones, -ones, ones, -ones), np.arange(len(durations)))  # type: ignore[arg-type]
    puts, slopes = smiles.solve(transforms_of(model, durations, (DURATION,), Quadrature(0.0)), 0 * ones).values.T
    return deviations_of_puts(puts, slopes * durations)


def add_volatility(marks: Marks, amount: float) -> tuple[Marks, list[float]]:
    """Returns the marks with this much more implied volatility at each pillar, and the pillars that fall short of it.

    Under Black–Scholes with no term structure that is exact at every tenor.
    """
    terms = marks.model
    if isinstance(terms, BlackScholes) and terms.term_structure is None:
        return marks.model_copy(update={"model": BlackScholes.parse({"sigma": terms.sigma + amount})}), []
    model, clock = model_of(terms), Market(marks.market, terms.term_structure).clock
    times = np.unique(np.round(np.append(_PILLARS, clock.starts[1:]), 9))
    durations = clock.at(times)
    longest = (
        durations + _MOST_REVERSIONS / terms.mean_reversion
        if isinstance(terms, LevyOu) and terms.mean_reversion
        else np.inf
    )
    with np.errstate(all="ignore"):
        deviations, slopes = _at_the_money(model, durations)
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
            deviations[open_], slopes[open_] = _at_the_money(model, durations[open_])
    if not (np.isfinite(deviations).all() and np.isfinite(slopes[~wide]).all()):
        raise refusal("scenarios", f"No clock gives this model {amount:+g} in volatility: use a relative shock")
    periods = np.diff(times, prepend=0.0)
    scales = np.clip(np.sqrt(np.diff(np.maximum.accumulate(durations), prepend=0.0) / periods), *SCALES)
    # No clock runs backwards, so a tenor may be held up by a shorter one.
    reached = deviations * np.sqrt((scales**2 * periods).cumsum() / durations)
    capped = wide | (np.abs(reached - asked) > _OF_THE_SHOCK * abs(amount) * np.sqrt(times))
    structure = TermStructure.model_construct(times=tuple(times.tolist()), scales=tuple(scales.tolist()))
    return marks.model_copy(update={"model": terms.model_copy(update={"term_structure": structure})}), times[
        capped
    ].tolist()
