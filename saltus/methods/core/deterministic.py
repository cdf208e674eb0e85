"""What the methods that draw no paths have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.results import PriceResult
from saltus.errors import refusal
from saltus.laws.cache import TableStore
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.method import Method, Options, Plan, Pricing
from saltus.methods.core.problem import Goal, Problem
from saltus.methods.core.reporting import Effort, Figures, PriceReport
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array


class Findings(NamedTuple):
    """What a solver has found of one problem. Each array has the price, and then each Greek."""

    values: Array
    errors: Array
    diagnostics: Mapping[str, JsonValue] = MappingProxyType({})
    unsettled: tuple[str, ...] = ()
    """The outputs that were not yet converging, so that their errors are only a guess."""


class Solver(ABC):
    """Values many problems. What several share is computed when the first of them is asked for."""

    @abstractmethod
    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        """Returns the outputs of one of the problems that the solver was made for."""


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
        return [_Solve(plan, solver) for plan in plans]


class _Solve(OneChunk[PriceResult]):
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
