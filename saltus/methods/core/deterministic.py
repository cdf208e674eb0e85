"""What the methods that draw no paths have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import JsonValue

from saltus.claims.trade import Trade
from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.results import PriceResult
from saltus.errors import refusal
from saltus.laws.cache import TableStore
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.method import Method, Options, Plan, Pricing
from saltus.methods.core.problem import PRICE, Goal, Problem
from saltus.methods.core.reporting import Effort, Figures, PriceReport, value_of_flows
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array


class Findings(NamedTuple):
    """What a solver has found of one problem. Each array has the price, and then each Greek."""

    values: Array
    errors: Array
    diagnostics: Mapping[str, JsonValue] = MappingProxyType({})
    unsettled: tuple[str, ...] = ()
    """The outputs that were not yet converging, so that their errors are only a guess."""


ScenarioPrices: TypeAlias = Callable[[Sequence[Problem], Deadline], Solution]
"""Gives an entry for each problem, which is NaN if it needs a solver of its own."""


class Solver(ABC):
    """Values many problems. What several share is computed when the first of them is asked for."""

    @abstractmethod
    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        """Returns the outputs of one of the problems that the solver was made for."""

    def scenario_prices(self) -> ScenarioPrices | None:
        """Returns a cheap way to its one problem's price in other worlds of the same day, if solving that has left one."""
        return None


class DeterministicMethod(Method[Options]):
    """A method that only has to give its solver."""

    draws_paths = False

    @abstractmethod
    def solver(self, problems: Sequence[Problem]) -> Solver:
        """Returns a solver for problems that meet this method's needs."""

    def check_request(self, options: Options, model: TransformModel[Any], goal: Goal) -> None:
        if goal.paths is not None:
            raise refusal("accuracy.paths", f"{self.name} draws no paths: give a tolerance, or use monte_carlo")

    def start(self, plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
        solver = self.solver([plan.problem for plan in plans])
        return [Solve(plan, solver) for plan in plans]


class Solve(OneChunk[PriceResult]):
    """One plan's pricing by a solver."""

    def __init__(self, plan: Plan, solver: Solver) -> None:
        super().__init__()
        self.max_seconds = plan.problem.goal.max_seconds
        self._plan = plan
        self._solver = solver

    def compute(self, chunk: Chunk) -> Outcome:
        deadline = Deadline(self.max_seconds)
        values, errors, diagnostics, unsettled = self._solver.solve(self._plan.problem, deadline)
        return values.tolist(), errors.tolist(), dict(diagnostics), list(unsettled), deadline.ran_out

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        *findings, self.state.cut_short = outcome
        super().absorb(chunk, findings)

    def result(self) -> PriceResult:
        values, errors, diagnostics, unsettled = self.state.outcome
        report = PriceReport(self._plan, labels=[self._plan.method.name] * len(values))
        figures = Figures(np.array(values), np.zeros(len(values)), np.array(errors))
        return report.result(figures, Effort(0, diagnostics, self.state, unsettled))

    @cached_property
    def _scenario_prices(self) -> ScenarioPrices | None:
        is_whole = self.finished and not (self.state.cut_short or self._plan.rights_today)
        return self._solver.scenario_prices() if is_whole else None

    @property
    def serves_scenarios(self) -> bool:
        """Whether it can give `scenario_prices`. Ask only once it has run in this process, or is not going to."""
        return self._scenario_prices is not None

    def scenario_prices(self, scenarios: Sequence[tuple[Trade, World]]) -> Solution:
        """Returns its trade's prices as that is in other worlds of the same day, to the same tolerance and in today's money.

        A price is NaN where it needs a plan of its own.
        """
        assert self._scenario_prices
        today, found = self._plan.problem, np.full((2, len(scenarios)), np.nan)
        goal = today.goal._replace(tolerances={PRICE: today.goal.tolerances[PRICE]})
        problems = {
            rank: Problem(trade.claim, trade.payment_time, trade.maturity, world, (), goal)
            for rank, (trade, world) in enumerate(scenarios)
            if not (trade.rights_today or trade.claim.is_empty) and trade.payment_time == today.payment_time
        }
        solution = self._scenario_prices(list(problems.values()), Deadline())
        found[:, list(problems)] = np.multiply(solution, [each.discount for each in problems.values()])
        if today.claim.hints.is_never_negative:
            found[0] = np.maximum(found[0], 0.0)
        for rank, problem in problems.items():
            if flows := scenarios[rank][0].cash_flows:
                found[:, rank] += value_of_flows(flows, problem)[::2, 0]
        found[0, ~(found[1] <= goal.tolerances[PRICE])] = np.nan
        return Solution(*found)
