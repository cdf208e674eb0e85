"""A market's surface: its quotes as arrays, how bumps move them, and how they look over the forwards."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.contracts import surface as contract
from saltus.errors import refusal
from saltus.market.dividends import TODAY
from saltus.market.factors import Kind, Patch
from saltus.market.greeks import Bumps, Greek
from saltus.market.market import Market
from saltus.market.over_forward import OverForward
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.surfaces.arbitrage import worst_arbitrage
from saltus.surfaces.quotes import Pieces, Quotes, Tent

_FIELD = "market.surface.expiries"


class Forwards(NamedTuple):
    """A market, and the bumps of Greeks' factors that it has had."""

    market: Market
    bumps: Bumps = ()

    def on(self, times: Array) -> Timeline:
        timeline = Timeline.of(self.market, self.market.rates, times, 0.0)
        for greek, size in self.bumps:
            timeline = timeline.bumped(greek, size)
        return timeline

    @property
    def log_spot(self) -> float:
        """Where the log forwards start."""
        return float(self.on(np.zeros(1)).log_forwards[0])

    def bumped(self, greek: Greek, size: float) -> "Forwards":
        return self._replace(bumps=(*self.bumps, (greek, size)))


def merged_times(*times: Array) -> Array:
    """Returns them all in order, with those that differ only by rounding as one."""
    merged = np.unique(np.concatenate(times))
    return merged[np.diff(merged, append=np.inf) > TODAY]


@dataclass(frozen=True, eq=False)
class Surface:
    """`expiry_of` and the two arrays after it have an entry for each quote, by expiry and then by strike."""

    forwards: Forwards
    """Those on which it is fitted. Where the local volatility stays put, they keep the spot at which it was quoted."""
    sticky: contract.Sticky
    written: tuple[float | date, ...]
    """The expiries to come, as they were given."""
    times: Array
    expiry_of: Array
    strikes: Array
    volatilities: Array
    tent: Tent | None = None

    @classmethod
    def of(cls, terms: contract.Surface, market: Market) -> "Surface":
        """Returns the surface as it was quoted, in a market that has the spot of that moment."""
        listed = [(market.years(each.time, f"{_FIELD}.{at}.time"), each) for at, each in enumerate(terms.expiries)]
        listed = sorted((each for each in listed if each[0] > TODAY), key=lambda each: each[0])
        if not listed:
            raise refusal(_FIELD, "Every one has passed: give today's surface")
        times, expiries = np.array([time for time, _ in listed]), [each for _, each in listed]
        for place in np.flatnonzero(np.diff(times) <= TODAY)[:1]:
            raise refusal(_FIELD, f"{expiries[place].time} is listed twice: give all its strikes in one")
        expiry_of = np.repeat(np.arange(len(times)), [len(each.strikes) for each in expiries])
        strikes = np.concatenate([each.strikes for each in expiries])
        order = np.lexsort([strikes, expiry_of])
        volatilities = np.concatenate([each.volatilities for each in expiries])[order]
        written = tuple(each.time for each in expiries)
        return cls(Forwards(market), terms.sticky, written, times, expiry_of, strikes[order], volatilities)

    def in_market(self, market: Market) -> "Surface":
        """Returns it after the spot has moved to that of a market."""
        if self.sticky == "local_volatility":
            return self
        growth = market.spot / self.forwards.market.spot if self.sticky == "moneyness" else 1.0
        return replace(self, forwards=Forwards(market), strikes=growth * self.strikes)

    def bumped(self, greek: Greek, size: float) -> "Surface":
        """Returns it after a Greek's first factor is bumped."""
        kind, key = greek.factor.kind, greek.factor.key
        if kind is Kind.PARAMETER or (kind is Kind.SPOT and self.sticky == "local_volatility"):
            return self
        if kind is Kind.VOLATILITY:
            if isinstance(key, Patch) and key.nodes:
                bumped = replace(self, tent=self._tent(key, size))
            else:
                moves = key.time.weights(self.times)[self.expiry_of] if isinstance(key, Patch) else 1.0
                bumped = replace(
                    self, volatilities=np.maximum(self.volatilities + size * moves, self.volatilities / 10)
                )
            vars(bumped)["_over_forwards"] = self._over_forwards
            return bumped
        growth = 1 + size * greek.forward_slope if kind is Kind.SPOT and self.sticky == "moneyness" else 1.0
        return replace(self, forwards=self.forwards.bumped(greek, size), strikes=growth * self.strikes)

    def _tent(self, patch: Patch, size: float) -> Tent:
        over_forward = (self._over_forwards[1] / self.strikes)[[own.start for own in self.quotes.by_expiry]]
        heights = tuple((size * patch.time.weights(self.times)).tolist())
        return Tent(patch.nodes, patch.node, tuple((self.forwards.market.spot * over_forward).tolist()), heights)

    def pieces(self, forwards: Forwards, times: Array) -> tuple[Pieces, Timeline]:
        """Returns the pieces up to the last of some times, which each end one, for a price that has these forwards."""
        ends = merged_times(times, self.times[self.times < times[-1]], forwards.market.cash_drops.until(times[-1]))
        timeline, fitted = forwards.on(ends), self.forwards.on(ends)
        own, as_fitted = OverForward.of(timeline), OverForward.of(fitted)
        shifts = (
            timeline.log_forwards - fitted.log_forwards + np.append(0.0, own.log_shares - as_fitted.log_shares)[:-1]
        )
        expiries = np.searchsorted(self.times, ends - 2 * TODAY).clip(max=len(self.times) - 1)
        return Pieces(ends, timeline.steps, expiries, own.scales, own.cash, shifts), timeline

    @cached_property
    def _over_forwards(self) -> tuple[Pieces, Array]:
        pieces, timeline = self.pieces(self.forwards, self.times)
        own, places = OverForward.of(timeline), np.searchsorted(pieces.ends, self.times - TODAY)
        if own.means.min() < 1:
            most = "The cash dividends up to the surface's last expiry leave no forward to speak of"
            raise refusal("market.dividends", f"{most}: check the amounts, or give them as fractions")
        return pieces, self.strikes * np.exp(-(timeline.log_forwards + own.log_shares))[places][self.expiry_of]

    @cached_property
    def quotes(self) -> Quotes:
        pieces, strikes = self._over_forwards
        return Quotes(pieces, self.expiry_of, strikes, self.volatilities, self.tent)

    def describe(self, place: int) -> str:
        """Returns a quote in words."""
        expiry = self.written[self.expiry_of[place]]
        when = f"{expiry:.4g}" if isinstance(expiry, float) else expiry
        return f"{self.volatilities[place]:.4g} at the strike {self.strikes[place]:.6g} of the expiry {when}"

    def check_has_no_arbitrage(self) -> None:
        if found := worst_arbitrage(self.quotes):
            is_calendar = any(self.expiry_of[place] != self.expiry_of[found.dear] for place in found.cheap)
            kind = "calendar spread" if is_calendar else "butterfly or a call spread"
            others = " and ".join(map(self.describe, found.cheap))
            reason = (
                f"{self.describe(found.dear)} is too high beside {others}, as a {kind} would cost less than nothing"
            )
            cure = "correct them, or calibrate local_volatility to the quotes, which gives the nearest sound surface"
            raise refusal("market.surface", f"It has arbitrage. The volatility {reason}: {cure}")
