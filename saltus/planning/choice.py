"""Which method values a problem. It knows the methods only through the registry."""

from dataclasses import replace
from typing import Any

from saltus.claims.escrowed import on_modelled_price
from saltus.claims.events import Corridor
from saltus.claims.unscaled import UnscaledClaim
from saltus.contracts import methods as contract
from saltus.errors import InvalidRequest, refusal
from saltus.market.world import World
from saltus.methods.core.method import ONE_SCALING_UNDERLYING, Method, Plan, first_unmet
from saltus.methods.core.problem import Problem
from saltus.methods.registry import METHODS
from saltus.methods.transform.entries import CLOSED_FORM


def plan_problem(problem: Problem, asked: contract.AnyMethod, schedule_field: str) -> Plan:
    """Returns the plan of the method that was named, or of the best one. A refusal may name `schedule_field`."""
    if isinstance(asked, contract.Auto | contract.MonteCarlo):
        if problem.claim.is_empty:
            return CLOSED_FORM.plan(problem, None)
        must_simulate = isinstance(asked, contract.MonteCarlo) or problem.goal.paths is not None
        return best_method(problem, must_simulate, schedule_field).plan(problem, None)

    method = METHODS[asked.type]
    if not (problem.world.dependence or first_unmet(method.world_needs, problem.world)):
        method.check_request(asked, problem.model, problem.goal)
    if problem.claim.is_empty:
        return Plan(CLOSED_FORM, asked, problem)
    if need := method.unmet_need(problem):
        best = best_method(problem, False, schedule_field)
        raise refusal(
            "method.type", f"{method.name} needs {need}. Use {best.name}, or auto{_if_escrowed(method, problem)}"
        )
    return method.plan(problem, asked)


def _if_escrowed(method: Method[Any], problem: Problem) -> str:
    """Returns the other cure, for a method that only the price's drops keep from running."""
    claim = problem.claim
    if not isinstance(claim, UnscaledClaim) or claim.market.has_surface:
        return ""
    marks = problem.world.only.marks.with_market(dividend_model="escrowed")
    escrowed = replace(problem, world=World.of_one(marks.market, marks.model))
    try:
        need = method.unmet_need(escrowed.about(on_modelled_price(claim.inner, escrowed.market)))
    except InvalidRequest:
        return ""
    return "" if need else '; or give the market "dividend_model": "escrowed"'


def best_method(problem: Problem, must_simulate: bool, schedule_field: str) -> Method[Any]:
    """Returns the first method whose needs and preferences are met, or else the first whose needs are."""
    able = []
    for method in METHODS.values():
        if (method.draws_paths or not must_simulate) and not method.unmet_need(problem):
            if not first_unmet(method.prefers, problem):
                return method
            able.append(method)
    if not able:
        raise _no_method(problem, must_simulate, schedule_field)
    return able[0]


def _no_method(problem: Problem, must_simulate: bool, schedule_field: str) -> InvalidRequest:
    """Returns a refusal that names what to change: the schedule, the method or the model."""
    for_world = [method for method in METHODS.values() if not first_unmet(method.world_needs, problem.world)]
    if not for_world:
        return refusal("model.type", f"Every method needs {ONE_SCALING_UNDERLYING.text}: use another model")
    for_claim = [method for method in for_world if not first_unmet(method.claim_needs, problem.claim)]
    if not for_claim:
        assert problem.claim.continuously_monitored, "A claim on dates must offer events, a transform or a payoff"
        return refusal(schedule_field, "No method values these terms on a continuous schedule: give a count, or times")
    for_model = [method for method in for_claim if not first_unmet(method.model_needs, problem.model)]
    cure = "use another model"
    if problem.claim.form(Corridor):
        cure += ", or monitor on dates"
    if not for_model:
        return refusal("model.type", f"No method values this trade under {problem.model.name}: {cure}")
    if must_simulate and any(not method.unmet_need(problem) for method in for_model):
        return refusal("method.type", "No simulation values this trade: use auto, with a tolerance")
    best = for_model[-1]  # the later a method stands, the less it needs
    return refusal("model.type", f"This trade takes {best.name}, which needs {best.unmet_need(problem)}: {cure}")
