"""The dates on which a basket's level is read, and the time steps that lead to them."""

import math
from typing import NamedTuple

import numpy as np

from saltus.claims.claim import Claim
from saltus.market.dividends import EVE, TODAY
from saltus.market.surface_model import SurfaceModel
from saltus.methods.core.problem import Problem
from saltus.methods.joint.members import RHO, Member
from saltus.numerics.arrays import TINY, Array

MOST_STEPS = 500_000
"""Times the members. A block of paths then takes some gigabytes."""

PROBED_HALVINGS = 2
"""How many times more the steps are halved, to measure their bias."""

_LONGEST_STEP, _LONGEST_REVERSION, _LEAST_STEPS = 1 / 16, 0.25, 8  # of a stochastic variance, before any refinement
_LONGEST_LEVERED_STEP, _LEAST_LEVERED_STEPS = 1 / 32, 16
_LONGEST_WANDER = 0.4  # of theta, over sigma_v². On longer steps the bias in a correlation may not yet fall
_FIRST_MONITORING = {0.5: 128, 1: 16, 2: 16}  # steps, by the order of their error

_EXTRAPOLATIONS = {0.5: {1: 8 / 3, 4: -2.0, 16: 1 / 3}, 1: {1: 2.0, 2: -1.0}, 2: {1: 1.0}}
"""By that order: the weight of the claim on steps that are so many times as long. They leave no error of order 1 or less."""

_WITH_NO_DIFFUSION = {1: 4.0, 2: -4.0, 4: 1.0}
"""The dates then miss an extreme by a step's length times its logarithm, and not by its root."""


class Reading(NamedTuple):
    """A claim on dates, and its weight in the sum that stands for the trade's claim."""

    claim: Claim
    weight: float


class Steps(NamedTuple):
    """Times are in the trade's years from today."""

    dates: Array
    """Those of every reading. The first may be today."""
    ends: Array
    """Of the steps."""
    halvings: int
    """How many times each of the first steps has been halved. Only the diffusions need that."""
    counts: Array
    """For each date, how many steps lead to it."""
    first_fixed: float
    """The first time that keeps its place as the days pass. The steps before it shrink together, which steadies theta."""

    @classmethod
    def of(cls, problem: Problem, dates: Array, halvings: int = 0) -> "Steps":
        world, horizon = problem.world, float(dates[-1]) or 1.0
        changes = [own.market.clock.starts[1:] / world.years_of(name) for name, own in world.underlyings.items()]
        for name, own in world.underlyings.items():
            if isinstance(own.model, SurfaceModel):
                changes.append(own.model.surface.times / world.years_of(name))
        fixed = _with_others(np.union1d(dates[dates > 0], [horizon]), np.concatenate(changes))
        ends = _divided(fixed, np.ceil(np.diff(fixed, prepend=0.0) / _longest_step(problem, horizon) - 1e-6))
        ends = _divided(ends, np.full(len(ends), 2**halvings))
        if problem.claim.continuously_monitored and problem.claim.order_in_steps <= 1:
            fixed = _with_others(np.append(_eves(problem), horizon), np.concatenate(changes))
        return cls(dates, ends, halvings, np.searchsorted(ends, dates + TODAY), float(fixed[0]))

    def after(self, years: float) -> Array:
        """Returns where the steps end once so many years have passed, counted from today."""
        ends: Array = self.ends + years * np.maximum(1 - self.ends / self.first_fixed, 0.0)
        return ends


def _with_others(times: Array, others: Array) -> Array:
    """Returns rising times with those of some others that come before the last, and are not among them already."""
    others = np.unique(others[others < times[-1]].round(12))
    gaps = np.abs(others - times[np.searchsorted(times, others - EVE).clip(max=len(times) - 1)])
    return np.union1d(times, others[gaps > 2 * EVE])


def _divided(ends: Array, parts: Array) -> Array:
    """Returns the ends of so many equal parts of each step."""
    parts = np.maximum(parts, 1).astype(int)
    whole = np.repeat(np.arange(len(ends)), parts)
    parts_left = parts.cumsum()[whole] - 1 - np.arange(len(whole))
    divided: Array = ends[whole] - parts_left * (np.diff(ends, prepend=0.0) / parts)[whole]
    return divided


def _longest_step(problem: Problem, horizon: float) -> float:
    longest = math.inf
    for own in problem.world.underlyings.values():
        if (member := Member.of(own.model)).is_levered:
            longest = min(longest, _LONGEST_LEVERED_STEP, horizon / _LEAST_LEVERED_STEPS)
        if member.is_stepped:
            speed = float(own.market.clock.at(horizon)) / horizon
            _, kappa, theta, sigma_v = member.parameters[:RHO]
            of_wandering = max(_LONGEST_WANDER * theta / (sigma_v**2 + TINY), _LONGEST_STEP / 32)
            on_its_clock = min(_LONGEST_STEP, _LONGEST_REVERSION / kappa, of_wandering)
            longest = min(longest, on_its_clock / speed, horizon / _LEAST_STEPS)
    return max(longest, horizon * len(problem.world.underlyings) / MOST_STEPS * 32)


def _eves(problem: Problem) -> Array:
    """Returns the last moment before each dividend of any member."""
    world, eves = problem.world, [np.empty(0)]
    for name, own in world.underlyings.items():
        years = world.years_of(name)
        eves.append(own.market.until(problem.maturity * years).ex_dates(problem.horizon * years) / years - EVE)
    return np.unique(np.concatenate(eves).round(12))


def is_watched_on_jumps(problem: Problem) -> bool:
    """Returns whether a claim reads an extreme of prices that only jump."""
    has_diffusion = any(each.model.has_diffusion for each in problem.world.underlyings.values())
    return problem.claim.order_in_steps < 1 and not has_diffusion


def readings(problem: Problem, doublings: int) -> list[Reading]:
    """Returns the claims on dates whose weighted sum is the problem's, or tends to it as the dates are doubled."""
    claim = problem.claim
    if not claim.continuously_monitored:
        return [Reading(claim.on_dates(claim.times), 1.0)]
    order, found = claim.order_in_steps, []
    for longer, weight in (_WITH_NO_DIFFUSION if is_watched_on_jumps(problem) else _EXTRAPOLATIONS[order]).items():
        count = int(_FIRST_MONITORING[order] * 2.0**doublings) // longer
        shares = np.arange(1, count + 1) / count
        ends = problem.horizon * (shares**2 if order < 1 else shares)  # short first steps, for a level that is near
        # No step straddles an ex-date. An extreme, or the best time to exercise, is often on its eve.
        eves = _eves(problem)
        ends = np.union1d(ends, np.concatenate([np.minimum(eves + 2 * EVE, ends[-1]), eves if order <= 1 else []]))
        ends = ends[np.diff(ends, append=np.inf) > (EVE / 4 if order <= 1 else 4 * EVE)]
        found.append(Reading(claim.on_dates(ends), weight))
    return found


def dates_of(problem: Problem, doublings: int) -> Array:
    """Returns the dates of some readings, and of those with half as many, by which their bias is measured."""
    claims = [each.claim for own in (doublings, doublings - 1) for each in readings(problem, own)]
    dates, world = np.unique(np.concatenate([claim.times for claim in claims])), problem.world
    for name, own in world.underlyings.items():  # a price drops on a date, whether or not any reading is on it
        years = world.years_of(name)
        ex_dates = own.market.until(problem.maturity * years).cash_drops.until(dates[-1] * years) / years
        dates = np.union1d(
            dates, ex_dates[dates[np.searchsorted(dates, ex_dates - TODAY).clip(max=len(dates) - 1)] > ex_dates + TODAY]
        )
    return dates[np.diff(dates, append=np.inf) > TODAY]
