"""A trade's prices in a run's scenarios, from the grid that has valued it today.

Another spot is another place on today's levels, and needs no solve. Other rates or another model are solved on today's
mesh, where their change from today converges much sooner than their value does. Today's own figures stay as they are.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from saltus.claims.events import Events
from saltus.methods.common.early_exercise import better_of_now_and_later
from saltus.methods.common.extrapolation import Limit
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import INSIDE_TOLERANCE, PRICE, Problem
from saltus.methods.grid.common.reach import loss_multiples
from saltus.numerics.arrays import Array

_MOST_FLOOR = 0.02  # of the tolerance. A scenario that loses more off today's axis needs an axis of its own
_SLIGHT = 0.1  # of the tolerance: an error so small need not be seen to shrink
_FEWEST_FOR_A_CHANGE = 3


class Place(NamedTuple):
    """A problem's price on the grid is `scale` times the value at `point`, in its own world."""

    point: float
    scale: float = 1.0


class InWorld(NamedTuple):
    """The points to read in the world of a problem."""

    problem: Problem
    points: Array


class SolvedGrid(ABC):
    """The levels on which today's problem has been solved."""

    today: Problem
    levels: int
    lost_share: float
    """Of a typical payoff, that paths beyond its axis may carry."""
    floor: float
    """The error of today's price that no finer level removes."""
    grows: bool
    """Whether what it holds grows with the price."""

    fewest_levels: ClassVar[int]
    """From which a price's error can be judged."""
    follows_spot = False
    """Whether its axis moves with the spot, so that no spot is nearer to its ends."""

    @abstractmethod
    def place(self, problem: Problem) -> Place | None:
        """Returns where a problem on today's dates is read, or None if its claim needs another grid."""

    @abstractmethod
    def suits_world_of(self, problem: Problem) -> bool:
        """Returns whether the mesh serves a problem's curves and model, given an axis that is long enough."""

    @abstractmethod
    def known_parts(self, problems: Sequence[Problem]) -> list[Solution]:
        """Returns the price of the part of each claim that is left off the grid."""

    @abstractmethod
    def todays_values(self, level: int, points: Array, deadline: Deadline) -> Array:
        """Returns the values at these points in today's world."""

    @abstractmethod
    def values(self, level: int, worlds: Sequence[InWorld], deadline: Deadline) -> list[Array]:
        """Solves a level in other worlds, and returns the values at each one's points."""

    @abstractmethod
    def limit(self, sequences: Array, worlds: Sequence[Problem]) -> Limit:
        """Returns the limits of prices in today's world or in these. They have a row for each level, from the coarsest."""

    def shows_changes(self, level: int, worlds: Sequence[Problem]) -> bool:
        """Returns whether the levels up to this one show the error of a change from today's world to these."""
        return True

    @abstractmethod
    def affords(self, level: int) -> bool:
        """Returns whether a level that today did not need costs less than another grid would."""

    def prices(self, problems: Sequence[Problem], deadline: Deadline) -> Solution:
        """Returns each problem's price, or NaN where this grid cannot give it to today's tolerance."""
        found = np.full((2, len(problems)), np.nan)
        if groups := self._placed(problems):
            ranks = [rank for group in groups for rank in group.ranks]
            on_grid = _Scenarios(self, groups).solve(deadline)
            found[:, ranks] = np.add(on_grid, np.hstack(self.known_parts([problems[rank] for rank in ranks])))
        events = self.today.claim.form(Events)
        if events and events.exercise and events.exercise.today:
            for rank in np.flatnonzero(np.isfinite(found[0])).tolist():
                held = Solution(*found[:, [rank]])
                found[:, [rank]] = better_of_now_and_later(problems[rank], events.exercise.option, held)
        return Solution(*found)

    def _placed(self, problems: Sequence[Problem]) -> "list[_Group]":
        """Returns the problems that the grid can serve, in groups that differ only in the spot."""
        today, dates = self.today, self.today.claim.times.tobytes()
        by_world: dict[Hashable, dict[int, Place]] = defaultdict(dict)
        for rank, problem in enumerate(problems):
            if problem.claim.times.tobytes() == dates and (place := self.place(problem)):
                by_world[problem.world.only.all_but_spot][rank] = place
        groups = []
        for world, places in by_world.items():
            first, is_moved = problems[next(iter(places))], world != today.world.only.all_but_spot
            if is_moved and not (
                np.array_equal(first.timeline.cash, today.timeline.cash) and self.suits_world_of(first)
            ):
                continue
            shifts = np.log([problems[rank].market.modelled_spot / today.market.modelled_spot for rank in places])
            losses = loss_multiples(today, first, shifts * (not self.follows_spot), self.lost_share, self.grows)
            floors = self.floor * losses * np.exp(np.abs(shifts))
            tolerance = INSIDE_TOLERANCE * today.goal.tolerances[PRICE] / first.discount
            if (fits := floors < _MOST_FLOOR * tolerance).any():
                points, scales = np.array(list(places.values()))[fits].T
                ranks = np.array(list(places))[fits].tolist()
                groups.append(_Group(first, is_moved, ranks, points, scales, floors[fits], tolerance))
        return groups


class _Group(NamedTuple):
    """Problems whose worlds differ only in the spot. The arrays have an entry for each."""

    first: Problem
    is_moved: bool
    """Whether more than the spot differs from today's."""
    ranks: list[int]
    points: Array
    scales: Array
    floors: Array
    tolerance: float


class _Scenarios:
    """The best prices so far of all the groups' problems, in a row."""

    def __init__(self, grid: SolvedGrid, groups: Sequence[_Group]) -> None:
        self._grid, self._groups = grid, groups
        self._group_of = np.repeat(np.arange(len(groups)), [len(group.ranks) for group in groups])
        self._points, self._scales, self._floors = np.hstack(
            [[each.points, each.scales, each.floors] for each in groups]
        )
        self._is_moved = np.array([group.is_moved for group in groups])[self._group_of]
        self._tolerances = np.array([group.tolerance for group in groups])[self._group_of]
        self._values, self._errors = np.full((2, len(self._points)), np.inf)

    @property
    def _is_short(self) -> Array:
        is_short: Array = ~(self._errors + self._floors <= self._tolerances)
        return is_short

    def solve(self, deadline: Deadline) -> Solution:
        todays, todays_limit = self._in_todays_world(deadline)
        self._offer(todays_limit, ~self._is_moved)
        moved: list[Array] = []
        while len(moved) < len(todays) and (is_open := self._is_moved & self._is_short).any():
            groups = np.unique(self._group_of[is_open]).tolist()
            moved.append(self._in_other_worlds(len(moved), groups, deadline))
            worlds = [self._groups[group].first for group in groups]
            if len(moved) >= self._grid.fewest_levels:
                self._offer(self._limit(np.array(moved), worlds), self._is_moved)
            if len(moved) >= _FEWEST_FOR_A_CHANGE and self._grid.shows_changes(len(moved) - 1, worlds):
                changes = self._limit(np.array(moved) - todays[: len(moved)], worlds)
                self._offer(Solution(*np.add(todays_limit, changes)), self._is_moved)
        return Solution(np.where(self._is_short, np.nan, self._values), self._errors + self._floors)

    def _in_todays_world(self, deadline: Deadline) -> tuple[Array, Solution]:
        """Returns the prices on each level if only the spots had moved, and their limits."""
        grid = self._grid
        levels = [grid.todays_values(level, self._points, deadline) for level in range(grid.levels)]
        limit = self._limit(self._scales * np.array(levels), [])
        if (limit.errors + self._floors > self._tolerances).any() and grid.affords(len(levels)):
            levels.append(grid.todays_values(len(levels), self._points, deadline))
            limit = self._limit(self._scales * np.array(levels), [])
        return self._scales * np.array(levels), limit

    def _in_other_worlds(self, level: int, groups: list[int], deadline: Deadline) -> Array:
        """Returns the prices on a level in these groups, and NaN in the rest."""
        worlds = [InWorld(self._groups[group].first, self._groups[group].points) for group in groups]
        values = np.full(len(self._points), np.nan)
        for group, own in zip(groups, self._grid.values(level, worlds, deadline), strict=True):
            values[self._group_of == group] = own
        prices: Array = self._scales * values
        return prices

    def _limit(self, sequences: Array, worlds: Sequence[Problem]) -> Solution:
        values, errors, is_slow = self._grid.limit(sequences, worlds)
        return Solution(values, np.where(is_slow & (errors > _SLIGHT * self._tolerances), np.inf, errors))

    def _offer(self, prices: Solution, among: Array) -> None:
        """Takes those of some prices that are better than the ones so far."""
        is_better = among & (prices.errors < self._errors)
        self._values[is_better], self._errors[is_better] = prices.values[is_better], prices.errors[is_better]
