"""The two models that reprice a market's surface. Each is a plain diffusion, whose volatility a *leverage* multiplies."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts import models as contracts
from saltus.market.factors import Kind
from saltus.market.greeks import Bumps, Greek
from saltus.market.over_forward import OverForward
from saltus.market.surface import Forwards, Surface
from saltus.models import model_of
from saltus.models.base import Model
from saltus.models.instant import NextInstant
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.surfaces.quotes import Pieces

# Of a central difference. Each leaves an error of under 1e-4 of a Greek's size, as do a one-sided one's tiny bumps.
_OF_SHORTEST_DEVIATION, _OF_VOLATILITY, _TINY_BUMP = 0.03, 0.02, 1e-4
_SMALL_PARAMETER = 0.01


class Placed(NamedTuple):
    """Some pieces of time, and what to add in each to the log of the price over its modelled forward, to have that over its own."""

    pieces: Pieces
    offsets: Array


class SurfaceModel(Model[contracts.LocalVolatility | contracts.Heston]):
    """Dupire's (1994) local volatility, or Heston's with leverage. It belongs to one market, and has no transform."""

    has_jumps = False

    def __init__(
        self,
        terms: contracts.LocalVolatility | contracts.Heston,
        surface: Surface,
        forwards: Forwards,
        near: "SurfaceModel | None" = None,
        holds_leverage: bool = False,
    ) -> None:
        """It may be a slight bump of the model `near`. If it `holds_leverage`, no bump of the spot or a parameter refits that."""
        super().__init__(terms)
        self.surface, self.forwards, self.near, self.holds_leverage = surface, forwards, near or self, holds_leverage

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @cached_property
    def unlevered(self) -> TransformModel[Any]:
        """The diffusion that the leverage multiplies. That of local volatility has a volatility of 1."""
        if isinstance(self.terms, contracts.Heston):
            return model_of(self.terms.model_copy(update={"leverage": False}))
        return model_of(contracts.BlackScholes(sigma=1.0))

    @property
    def has_stochastic_variance(self) -> bool:
        return isinstance(self.terms, contracts.Heston)

    def deviation(self, time: float) -> float:
        """Returns that of the implied volatility at the money, which is flat before the first expiry and after the last."""
        times, volatilities = self.surface.times, self.surface.quotes.at_the_money
        inside = min(max(time, times[0]), times[-1])
        return math.sqrt(np.interp(inside, times, volatilities**2 * times) * time / inside)

    def next_instant(self) -> NextInstant:
        """Returns that of the diffusion with no leverage."""
        return self.unlevered.next_instant()

    def replaced(self, values: Any) -> "SurfaceModel":
        terms = self.terms.model_copy(update=dict(values))
        return SurfaceModel(terms, self.surface, self.forwards, None, self.holds_leverage)

    def bumped(self, greek: Greek, size: float, is_slight: bool = True) -> "SurfaceModel":
        """Returns it after a Greek's first factor is bumped. A slight bump keeps the layout of its fit, and so is smooth."""
        terms = greek.bumped_model(self, size).terms
        moves_forwards = greek.factor.kind not in (Kind.VOLATILITY, Kind.PARAMETER)
        forwards = self.forwards.bumped(greek, size) if moves_forwards else self.forwards
        near = self.near if is_slight or self.holds_leverage or greek.moves_strikes else None
        surface = self.surface if self.holds_leverage else self.surface.bumped(greek, size)
        return SurfaceModel(terms, surface, forwards, near, self.holds_leverage)

    def after(self, bumps: Bumps) -> "SurfaceModel":
        """Returns it after some slight bumps. Every trade on it gets the same object."""
        if bumps not in self._after:
            self._after[bumps] = self.after(bumps[:-1]).bumped(*bumps[-1])
        return self._after[bumps]

    @cached_property
    def _after(self) -> dict[Bumps, "SurfaceModel"]:
        return {(): self}

    def slight_bump(self, greek: Greek, is_central: bool) -> float:
        """Returns the size of a bump for a difference in a Greek's first factor. It does not depend on the trade."""
        quotes, spot = self.surface.quotes, self.forwards.market.spot
        if greek.factor.kind is Kind.SPOT:
            return float(_OF_SHORTEST_DEVIATION * spot * (quotes.at_the_money * np.sqrt(quotes.times)).min())
        if greek.factor.kind is Kind.TIME:
            return float(_TINY_BUMP * quotes.pieces.ends[0])
        if greek.moves_surface and is_central:
            return float(_OF_VOLATILITY * quotes.at_the_money.min())
        if greek.moves_strikes:  # a tent's peak changes the density sharply
            return _TINY_BUMP / 100
        if greek.wrt:
            value = self.parameters()[greek.wrt]
            size = _TINY_BUMP * max(abs(value), _SMALL_PARAMETER)
            return size if self.admits({greek.wrt: value + size}) else -size
        return _TINY_BUMP * (spot / 10 if greek.cash_ex_date else 0.1)

    @property
    def fitted(self) -> "SurfaceModel":
        """The model whose leverage it has."""
        return self.near if self.holds_leverage else self

    def placed(self, times: Array) -> Placed:
        """Returns the pieces up to the last of these rising times, each of which ends one."""
        pieces, timeline = self.surface.pieces(self.forwards, times)
        return Placed(pieces, -np.append(0.0, OverForward.of(timeline).log_shares[:-1]))
