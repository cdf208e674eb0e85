"""From a plan to the computation that carries it out."""

from functools import partial
from typing import Any

from saltus.computation import Computation
from saltus.contracts.methods import StickBreaking, TimeStepping
from saltus.contracts.results import PriceResult
from saltus.laws.cache import TableCache, TableStore
from saltus.methods.continuous import StickHierarchy
from saltus.methods.deterministic import SOLVERS, solve
from saltus.methods.monte_carlo import MonteCarlo
from saltus.methods.multilevel.driver import Multilevel
from saltus.methods.pricing import Deterministic, PriceReport, no_claim
from saltus.methods.time_stepping import StepHierarchy
from saltus.planning.problem import Plan


def pricing(plan: Plan, cache: TableCache | None = None) -> Computation[Any, PriceResult]:
    if plan.problem.trade.claim is None:
        return Deterministic(plan, "closed_form", no_claim)
    if plan.method.type in SOLVERS:
        return Deterministic(plan, plan.method.type, partial(solve, name=plan.method.type))
    if isinstance(plan.method, TimeStepping):
        report = PriceReport(plan, [choice.estimator for choice in plan.choices.values()])
        return Multilevel(StepHierarchy(plan, TableStore(cache)), report, single=False)
    if isinstance(plan.method, StickBreaking):
        report = PriceReport(plan, [choice.estimator for choice in plan.choices.values()])
        return Multilevel(StickHierarchy(plan, TableStore(cache)), report, single=not plan.method.multilevel)
    return MonteCarlo(plan, TableStore(cache))
