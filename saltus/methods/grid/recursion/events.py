"""The recursion's sweep for events: each state's value is rolled back from the last date, with each date's events."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from saltus.claims.events import START, Events
from saltus.market.price_map import PriceMap
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import NEAR_SPOT, Axis, AxisSpan, positive_part
from saltus.methods.grid.common.drops import Landings
from saltus.methods.grid.common.scenarios import Place
from saltus.methods.grid.common.states import States, payout_outputs, resting_payout
from saltus.methods.grid.common.transitions import Transition
from saltus.methods.grid.common.zones import TransitionOnAxis
from saltus.methods.grid.recursion.sweep import Sweep, Swept
from saltus.methods.grid.recursion.worlds import Worlds
from saltus.numerics.arrays import Array


def _read_prices(price_map: PriceMap, modelled: Array) -> Array:
    prices: Array = np.maximum(price_map.prices(modelled), 0.0)
    return prices


@lru_cache(2)  # every level asks
def _terms_of_dates(worlds: Worlds, events: Events) -> list[tuple[Array, PriceMap]]:
    """For each date, each world's compounding, and a column of their price maps. The identity needs one row, which serves all."""
    maps = worlds.price_maps[:1] if worlds.price_maps.is_identity else worlds.price_maps
    return [(each, maps[:, date, None]) for date, each in enumerate(worlds.compounding(events).T.copy())]


class EventSweep(Sweep):
    """The problems have the same events, and differ only in the spot."""

    is_forward = False

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        events = problems[0].claim.needed_form(Events)
        self._events = events
        self._states = States(events, resting_payout(events, problems[0].scales_with_spot))
        self._spot = problems[0].market.modelled_spot
        self._other_spots = np.log([problem.market.modelled_spot / self._spot for problem in problems[1:]])
        self._lowest_landing = -math.inf
        self.levels = [math.log(level / self._spot) for level in events.levels]

    @property
    def grows(self) -> bool:
        return self.problems[0].claim.hints.growth is not None or self._events.triggers_grow

    def span(self, lost_share: float) -> AxisSpan:
        span = self.worlds.span(lost_share, self.grows)
        lowest, highest = self._other_spots.min(initial=0), self._other_spots.max(initial=0)
        if self.worlds.cash.any():
            self._lowest_landing = self.worlds.lowest_landing(lost_share)[0] + lowest
        span = replace(span, low=span.low + lowest, high=span.high + highest)
        return span.with_room_around(lowest, highest, self.problems[0].deviation)

    def place(self, problem: Problem) -> Place | None:
        is_same = problem.claim.form(Events) == self._events
        return Place(math.log(problem.market.modelled_spot / self._spot)) if is_same else None

    def known_parts(self, problems: Sequence[Problem]) -> list[Solution]:
        return payout_outputs(self._states.resting, problems)

    def run(self, axis: Axis, worlds: Worlds, deadline: Deadline) -> Swept:
        events, step = self._events, self._step_on(axis, worlds)
        prices = self._spot * axis.prices_over_spot[None]
        values = self._states.at_maturity(np.maximum(prices - worlds.cash[:, -1:], 0.0))
        lowest, last_date = int(np.searchsorted(axis.x, self._lowest_landing)), worlds.cash.shape[1] - 1
        landings = cache(lambda cash: Landings.of(axis.prices_over_spot - cash / self._spot, axis.x, lowest))
        exercise_dates = set(events.exercise.dates) if events.exercise else set()
        last_key = None
        for date, (compounding, price_map) in reversed(list(enumerate(_terms_of_dates(worlds, events)))):
            deadline.check()
            # The drop comes before the date's events, but they leave jumps, which no interpolation should cross.
            for world, cash in enumerate(worlds.cash[:, date].tolist() if date < last_date else ()):
                if cash:
                    values[:, world] = landings(cash).read(values[:, world])
            if events.exercise and date in exercise_dates:
                option = events.exercise.option
                exercised = compounding[:, None] * option.exercised(_read_prices(price_map, prices))
                values[START] += positive_part(exercised - values[START])
            if transition := self._states.transitions.get(date):
                if (key := (transition, price_map.key)) != last_key:
                    last_key, on_axis = key, self._on_axis(transition, price_map, axis)
                values = on_axis.before(values, compounding, partial(_read_prices, price_map, prices), positive_part)
            if date:
                step.take(values, date)
        today = step.take_first(values[START], shift=-axis.x[axis.origin])  # the spot need not be a node

        def at(world: int, log_spots: Array) -> Array:
            return Landings(*axis.stencils(axis.x[axis.origin] + log_spots)).read(today[world])

        return Swept(lambda _: today[:, axis.origin + NEAR_SPOT], at)

    def _on_axis(self, transition: Transition, price_map: PriceMap, axis: Axis) -> TransitionOnAxis:
        log_spot = math.log(self._spot)
        return TransitionOnAxis(transition, lambda level: axis.share_above(price_map.log_modelled(level) - log_spot))
