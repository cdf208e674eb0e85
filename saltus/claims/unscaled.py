"""Any claim where prices do not scale with the spot: over cash dividends that drop the price, or under a surface.

Each ex-date becomes one of its dates, and the forms that rest on scaling, such as a transform, no longer hold.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Hints, LimitOfDates, OnTimeSteps, Parts, SpotTie
from saltus.claims.events import ENDED, Corridor, Events, Payout, Trigger
from saltus.claims.forms import American, Extreme, OfExtremeAndEnd, OnePrice
from saltus.claims.log_linear import LogLinearClaim, has_transform
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market import TODAY, Market
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.operations import Program

_FORMS_THAT_STILL_HOLD = Corridor, American, OfExtremeAndEnd, OnTimeSteps


def unscaled(claim: Claim, market: Market) -> Claim:
    """Returns a claim that pays the same as this one, and that methods can value in this market."""
    if claim.is_empty or not (market.has_surface or market.drops_by(claim.times[-1])):
        return claim
    times = claim.times
    if not claim.continuously_monitored:
        ex_dates = market.cash_drops.until(times[-1])
        times = np.union1d(times, ex_dates[times[_places(ex_dates, times)] > ex_dates + TODAY])
    return UnscaledClaim(times, claim, market, continuously_monitored=claim.continuously_monitored)


def _places(times: Array, among: Array) -> Array:
    return np.searchsorted(among, times - TODAY)


def _payoff_after_drops(claim: Claim, timeline: Timeline, cash: Array) -> PathPayoff:
    from saltus.claims.drops_payoff import AfterDrops

    places = _places(claim.times, timeline.times)
    return AfterDrops(claim.payoff(timeline.after_drops_on(places)), places, cash)


def _events_of(option: StrikePayoff, date: int) -> Events | None:
    """Returns those of a call, a put or a digital that pays cash."""
    if not option.jump:
        return Events((Payout(option=option),))
    trigger = Trigger((date,), option.strike, option.side, ENDED, option.cash)
    return None if option.units else Events((Payout(),), (trigger,), defers_last_date=True)


@dataclass(frozen=True, eq=False)
class UnscaledClaim(Claim):
    inner: Claim
    """On its own dates."""
    market: Market

    @cached_property
    def _places(self) -> Array:
        return _places(self.inner.times, self.times)

    def _spread(self, on_own_dates: Array, elsewhere: float = 0.0) -> Array:
        spread = np.full((*np.shape(on_own_dates)[:-1], len(self.times)), elsewhere)
        spread[..., self._places] = on_own_dates
        return spread

    @cached_property
    def program(self) -> Program:
        return self.inner.program.on_more_dates(self._places, len(self.times))

    def payoff(self, timeline: Timeline) -> PathPayoff:
        if self.inner.hints.is_scripted:
            return super().payoff(timeline)
        return _payoff_after_drops(self.inner, timeline, timeline.cash)

    @property
    def exercise_today(self) -> StrikePayoff | None:
        return self.inner.exercise_today

    def forms(self) -> Iterable[object]:
        inner = self.inner
        yield from (form for form in inner.forms() if isinstance(form, _FORMS_THAT_STILL_HOLD))
        if (extreme := inner.form(Extreme)) and not self.market.has_surface:
            yield extreme
        if events := inner.form(Events):
            yield events.on_more_dates(self._places)
            if parts := inner.form(Parts):
                yield Parts(tuple(unscaled(part, self.market) for part in parts.claims))
            if limit := inner.form(LimitOfDates):
                yield limit._replace(on_steps=lambda ends: unscaled(limit.on_steps(ends), self.market))
        elif (on_logs := inner.form(LogLinearClaim)) and on_logs.is_on_one_price:
            yield OnePrice(on_logs.option)
            yield from filter(None, [_events_of(on_logs.option, len(self.times) - 1)])

    @cached_property
    def hints(self) -> Hints:
        inner = self.inner.hints
        hints = inner._replace(is_integrable=False, spot_tie=SpotTie())
        if self.continuously_monitored:
            return hints
        # A drop takes more of a low price, so a ratio to it grows faster than it did.
        growth = None if inner.growth is None else np.full(len(self.times), max(*inner.growth.tolist(), 1.0, key=abs))
        region = inner.paying_region
        return hints._replace(
            growth=growth,
            paying_region=region and region._replace(weights=self._spread(region.weights)),
            log_distances=lambda log_prices: self._spread(inner.log_distances(log_prices[self._places]), np.inf),
            controls=self._controls,
        )

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the inner claim's controls and, if its value is known, that claim itself, all on prices with no drops."""
        inner = self.inner
        is_known = has_transform(inner) and not inner.hints.reads_dividends
        controls = [*inner.hints.controls(inner.times, spot), *[inner] * is_known]
        return [_OnSomeDates(control.times, control) for control in controls]


@dataclass(frozen=True, eq=False)
class _OnSomeDates(Claim):
    """A control that reads only its own among the dates of the paths."""

    inner: Claim

    def payoff(self, timeline: Timeline) -> PathPayoff:
        return _payoff_after_drops(self.inner, timeline, 0 * timeline.cash)

    def forms(self) -> Iterable[object]:
        return self.inner.forms()

    @cached_property
    def hints(self) -> Hints:
        return self.inner.hints._replace(is_integrable=False)
