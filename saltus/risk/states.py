"""The world of an underlying or a basket today, and in the other states of a run: its scenarios, and the days of its value at risk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from saltus.market.bump import DayMove
from saltus.market.later import dated
from saltus.market.world import Underlying, World
from saltus.planning.risk import RiskPlan


@dataclass(frozen=True, eq=False)
class WorldState:
    """The world in a scenario, or after a day's move."""

    start: World
    wants_greeks: bool = False
    move: DayMove | None = None
    """Still to be made of `start`. Most options are valued after it with no world of its own."""
    moved: str | None = None
    """The underlying that makes it."""

    @cached_property
    def world(self) -> World:
        return self.move.after(self.start, self.moved) if self.move else self.start

    @property
    def days(self) -> int:
        """How many have passed."""
        return self.start.base.days_passed


class RunWorlds(NamedTuple):
    """What some trades read of the world, today and in the run's other states."""

    today: World
    dated_today: World
    """With a valuation date, from which days pass."""
    states: dict[int, WorldState]
    """The states in which it has moved, by their place: the scenarios come first, and then the days."""

    @classmethod
    def of(cls, plan: RiskPlan, name: str) -> "RunWorlds":
        """Returns the worlds of an underlying or a basket, or refuses its marks or a scenario."""
        today, request = plan.world(name), plan.request
        wants_greeks = request.scenario_greeks and bool(request.greeks)
        states = {place: WorldState(world, wants_greeks) for place, world in plan.scenario_worlds(today).items()}
        for member in today.underlyings:
            for day, move in plan.day_moves(member).items():
                so_far = states.get(place := len(request.scenarios) + day)
                states[place] = WorldState(so_far.world if so_far else today, move=move, moved=member)
        return cls.alone(today)._replace(states=dict(sorted(states.items())))

    @classmethod
    def alone(cls, today: World) -> "RunWorlds":
        """Returns a world with no other states."""
        if today.base.marks.market.valuation_date:
            return cls(today, today, {})
        underlyings = {name: Underlying.of(dated(each.marks)) for name, each in today.underlyings.items()}
        return cls(
            today,
            replace(today, underlyings=underlyings, money=today.money and Underlying.of(dated(today.money.marks))),
            {},
        )

    def capped(self) -> list[tuple[int, str, str]]:
        """Returns each state in which a volatility or a correlation could not move as asked, with a code and its subject.

        Of the days, the extreme ones stand for all.
        """
        moves = {place: state.move.volatility for place, state in self.states.items() if state.move}
        extremes = [extreme(moves, key=moves.__getitem__) for extreme in (min, max)] if moves else []
        found = []
        for place, world in (
            (at, state.world) for at, state in self.states.items() if at not in moves or at in extremes
        ):
            found += [
                (place, "volatility_capped", f"{name} ({_span(each.capped_tenors)})")
                for name, each in world.underlyings.items()
                if each.capped_tenors
            ]
            if world.dependence and world.dependence.was_capped:
                found.append((place, "correlation_capped", " and ".join(world.underlyings)))
        return found


def _span(tenors: tuple[float, ...]) -> str:
    """Returns such as: 1 day to 2.5 years."""

    def in_words(years: float) -> str:
        count, unit = (years, "year") if years >= 1 else (round(365 * years), "day")
        return f"{count:.3g} {unit}{'' if count == 1 else 's'}"

    return " to ".join(dict.fromkeys(map(in_words, (min(tenors), max(tenors)))))
