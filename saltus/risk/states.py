"""An underlying's world today, and in the other states of a run: its scenarios, and the days of its value at risk."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from saltus.market import Market
from saltus.market.bump import DayMove
from saltus.market.later import dated
from saltus.market.world import World
from saltus.planning.risk import RiskPlan


@dataclass(frozen=True, eq=False)
class WorldState:
    """The world in a scenario, or after a day's move."""

    start: World
    wants_greeks: bool = False
    move: DayMove | None = None
    """Still to be made of `start`. Most options are valued after it with no world of its own."""

    @cached_property
    def world(self) -> World:
        return self.move.after(self.start) if self.move else self.start

    @property
    def days(self) -> int:
        """How many have passed."""
        return self.start.only.days_passed


class RunWorlds(NamedTuple):
    """What some trades read of the world, today and in the run's other states."""

    today: World
    dated_today: Market
    """Today's market with a valuation date, from which days pass."""
    states: dict[int, WorldState]
    """The states in which it has moved, by their place: the scenarios come first, and then the days."""

    @classmethod
    def of(cls, plan: RiskPlan, name: str) -> "RunWorlds":
        """Returns an underlying's worlds, or refuses its marks or a scenario."""
        today, request = plan.world(name), plan.request
        wants_greeks = request.scenario_greeks and bool(request.greeks)
        states = {place: WorldState(world, wants_greeks) for place, world in plan.scenario_worlds(today).items()}
        states |= {
            len(request.scenarios) + day: WorldState(today, move=move) for day, move in plan.day_moves(name).items()
        }
        return cls.alone(today)._replace(states=states)

    @classmethod
    def alone(cls, today: World) -> "RunWorlds":
        """Returns a world with no other states."""
        marks = today.only.marks
        return cls(today, Market(dated(marks).market, marks.model.term_structure), {})

    def capped_tenors(self) -> dict[int, tuple[float, ...]]:
        """Returns the tenors whose volatility could not move as asked, by state. Of the days, the extreme ones stand for all."""
        moves = {place: state.move.volatility for place, state in self.states.items() if state.move}
        extremes = [extreme(moves, key=moves.__getitem__) for extreme in (min, max)] if moves else []
        places = [place for place in self.states if place not in moves or place in extremes]
        return {place: tenors for place in places if (tenors := self.states[place].world.only.capped_tenors)}
