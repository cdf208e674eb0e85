"""Greeks in buckets: the direction of each, for one trade."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts.buckets import BucketKind, Buckets
from saltus.errors import refusal
from saltus.laws.at_the_money import KNOT_SPACING, at_the_money, interpolated
from saltus.market.clock import Clock
from saltus.market.dividends import TODAY
from saltus.market.factors import Bucket, Kind, Patch, RiskFactor
from saltus.market.greeks import Greek
from saltus.market.market import Market
from saltus.market.named_greeks import Directions
from saltus.market.surface_model import SurfaceModel
from saltus.models.base import STRETCH
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number

_SHORTEST_TENOR = 1 / 365  # with jumps and no diffusion, a shorter volatility is all but 0, and says little
_SAMPLES = 65  # times at which a bucket's move is measured
_COARSE_ERROR_RATIO = 4  # knots twice as far apart err eight times as much in a slope, once the cubic has settled


class Node(NamedTuple):
    """One bucket of a request."""

    of: BucketKind
    time: float | date
    """As the request or the market gives it."""
    factor: RiskFactor
    moneyness: float | None = None


def nodes_of(buckets: Buckets | None, market: Market) -> dict[str, Node]:
    """Returns every bucket that is asked for, in the order of a result, by a name such as `rho_by_time.2`."""
    nodes: list[list[Node]] = []
    for of in dict.fromkeys(buckets.of) if buckets else ():
        assert buckets
        if of == "dividends":
            paying = [(place, each) for place, each in enumerate(market.dividends) if each.amount or each.fraction]
            listed = [(market.ex_time(each), place, each.time) for place, each in paying]
            to_come = sorted(each for each in listed if each[0] > TODAY)
            nodes.append([Node(of, time, RiskFactor(Kind.DIVIDEND, place)) for _, place, time in to_come])
            continue
        years = [market.years(time, "buckets.times") for time in buckets.times]
        if (np.diff(years, prepend=0.0) <= TODAY).any():
            raise refusal(
                "buckets.times", "The times must rise, and lie after the valuation date: drop or reorder them"
            )
        kind = Kind.RATE if of == "rho_by_time" else Kind.VOLATILITY
        pairs = list(zip(buckets.times, Bucket.at_nodes(years), strict=True))
        if of == "vega_by_strike":
            strikes = tuple(buckets.moneyness_nodes)
            nodes.append(
                [
                    Node(of, time, RiskFactor(kind, Patch(own, strikes, each)), each)
                    for time, own in pairs
                    for each in strikes
                ]
            )
        else:
            is_patch = kind is Kind.VOLATILITY and market.has_surface
            nodes.append([Node(of, time, RiskFactor(kind, Patch(own) if is_patch else own)) for time, own in pairs])
    return {f"{node.of}.{rank}": node for own in nodes for rank, node in enumerate(own)}


def bucket_greek(
    name: str, factor: RiskFactor, directions: Directions, times_read: Array, until: float
) -> Greek | None:
    """Returns a bucket's Greek, or None if it moves nothing that the trade reads.

    The trade reads the market at `times_read`, and at every time up to `until`.
    """
    if isinstance(factor.key, int):
        return _dividend_greek(name, factor, factor.key, directions)
    if isinstance(factor.key, Patch):
        return _patch_greek(name, factor, factor.key, directions, float(times_read.max(initial=until)))
    bucket = factor.key
    assert isinstance(bucket, Bucket)
    if not (bucket.weights(times_read).any() or max(bucket.before, 0.0) < until):
        return None
    if factor.kind is Kind.RATE:
        greek = Greek(name, factor, carry_slope=1.0, rate_slope=1.0, profile=lambda time: time * bucket.weights(time))
        return directions.at_same_spot(greek)
    return _volatility_greek(name, factor, bucket, directions, 0.0 if until else float(times_read.min()))


def _patch_greek(name: str, factor: RiskFactor, patch: Patch, directions: Directions, horizon: float) -> Greek | None:
    """A trade reads no expiry after the first that is not before its horizon."""
    if not isinstance(directions.model, SurfaceModel):
        cure = "mark the underlying with local_volatility, or ask for vega_by_expiry"
        raise refusal("buckets.of", f"vega_by_strike moves the quotes of a surface, and there is none: {cure}")
    surface = directions.model.surface
    read = surface.times[: np.searchsorted(surface.times, horizon - TODAY) + 1]
    return Greek(name, factor) if horizon and patch.time.weights(read).any() else None


def _dividend_greek(name: str, factor: RiskFactor, place: int, directions: Directions) -> Greek | None:
    dividend = directions.market.dividends[place]
    ex_date = directions.market.ex_time(dividend)
    if ex_date > directions.maturity + TODAY:
        return None
    if dividend.fraction is None:
        return directions.at_same_spot(Greek(name, factor, cash_ex_date=ex_date))
    slope = -1 / (1 - dividend.fraction)
    return directions.at_same_spot(Greek(name, factor, carry_slope=slope, profile=lambda time: time + TODAY >= ex_date))


@dataclass(frozen=True, eq=False)
class _ExtraTime:
    """How much longer the model must have run, by each time, to add a bucket's weight to the implied volatility there."""

    model: TransformModel[Any]
    clock: Clock
    bucket: Bucket
    maturity: float
    unit: float = 1.0
    """What the result is divided by: its steepest slope against the model's time."""

    def stretches(self, times: Array, spacing: float = KNOT_SPACING) -> Array:
        """Returns the share by which the model's time must grow, to add 1 to the volatility at each of these tenors."""
        tenors = np.clip(times, min(_SHORTEST_TENOR, self.maturity), self.maturity)
        stretches: Array = np.sqrt(tenors) / interpolated(self.model, self.clock.at(tenors), spacing)[1]
        return stretches

    def __call__(self, time: Number) -> Number:
        times = np.atleast_1d(time)
        extra = self.bucket.weights(times) * self.clock.at(times) / self.unit
        if (moves := extra > 0).any():
            extra[moves] *= self.stretches(times[moves])
        return extra.reshape(np.shape(time))


def _volatility_greek(
    name: str, factor: RiskFactor, bucket: Bucket, directions: Directions, first_read: float
) -> Greek | None:
    """Returns one bucket's vega, as a change of the clock. `wrt_slope` restores what its profile is divided by."""
    model, clock, maturity = directions.model, directions.market.clock, directions.maturity
    if not directions.has_option or bucket.before >= maturity - TODAY:
        return None
    directions.named("implied_vega")  # refuses a model that has no clear implied volatility
    assert isinstance(model, TransformModel)
    start, end = max(bucket.before, 0.0), min(bucket.after, maturity)
    spread = np.append(np.linspace(start, end, _SAMPLES), end * np.geomspace(_SHORTEST_TENOR, 1, _SAMPLES))
    times = np.unique(np.round(np.clip(np.concatenate([spread, [bucket.node], clock.starts]), start, end), 14))
    extra_time = _ExtraTime(model, clock, bucket, maturity)
    fine, coarse = extra_time.stretches(times), extra_time.stretches(times, 2 * KNOT_SPACING)
    if not (np.isfinite(coarse).all() and (fine > 0).all() and len(times) > 1):
        raise refusal("buckets.of", "This model has no clear implied volatility at some tenor: ask for model.*")
    earliest = max(first_read, start, min(_SHORTEST_TENOR, end))
    of_knots = max(at_the_money(model, float(clock.at(tenor))).slope_error for tenor in (earliest, end))
    of_cubic = np.abs(coarse / fine - 1)[times >= earliest / 2].max() / _COARSE_ERROR_RATIO
    directions.errors[name] = {name: float(of_knots + of_cubic)}
    unit = float(np.abs(np.diff(extra_time(times)) / np.diff(clock.at(times))).max())
    return Greek(name, factor, wrt=STRETCH, wrt_slope=unit, profile=_ExtraTime(model, clock, bucket, maturity, unit))
