"""What the methods that draw no paths have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.results import PriceResult
from saltus.errors import refusal
from saltus.laws.cache import TableStore
from saltus.methods.forwards import Solution
from saltus.methods.method import Method, Options, Plan, Pricing
from saltus.methods.problem import Goal, Problem
from saltus.methods.reporting import Effort, Figures, PriceReport
from saltus.models.base import Model


class Solver(ABC):
    """Values many problems. What several share is computed when the first of them is asked for."""

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Returns the outputs of one of the problems that the solver was made for."""


class DeterministicMethod(Method[Options]):
    """A method that only has to give its solver."""

    draws_paths = False

    @abstractmethod
    def solver(self, problems: Sequence[Problem]) -> Solver:
        """Returns a solver for problems that meet this method's needs."""

    def check_request(self, options: Options, model: Model[Any], goal: Goal) -> None:
        if goal.paths is not None:
            raise refusal("accuracy.paths", f"{self.name} draws no paths: give a tolerance, or use monte_carlo")

    def start(self, plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
        solver = self.solver([plan.problem for plan in plans])
        return [_Solve(plan, solver) for plan in plans]


class _Solve(OneChunk[PriceResult]):
    def __init__(self, plan: Plan, solver: Solver) -> None:
        super().__init__()
        self._plan = plan
        self._solver = solver

    def compute(self, chunk: Chunk) -> Outcome:
        values, errors = self._solver.solve(self._plan.problem)
        return values.tolist(), errors.tolist()

    def result(self) -> PriceResult:
        values, errors = np.array(self.state.outcome)
        report = PriceReport(self._plan, labels=[self._plan.method.name] * len(values))
        return report.result(Figures(values, np.zeros(len(values)), errors), Effort(0, {}, self.state))
