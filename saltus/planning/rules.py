"""Which method runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from saltus.contracts import methods
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.planning.estimators import Estimators
from saltus.planning.problem import Plan, Problem
from saltus.products.vanilla import Vanilla

_HEAVY_PAYOFF = Notice(
    code="infinite_variance",
    message="The payoff has infinite variance under this model, so the standard errors are not reliable.",
)


@dataclass(frozen=True)
class Rule:
    default: methods.Fourier | methods.Simulation
    objection: Callable[[Problem], str | None]
    """Why the method cannot value this problem, if it cannot."""


def _fourier_objection(problem: Problem) -> str | None:
    if isinstance(problem.claim, Vanilla):
        return None
    return "fourier values Europeans, digitals, forward starts and geometric Asians"


def _sampler_objection(name: str) -> Callable[[Problem], str | None]:
    return lambda problem: None if name in problem.model.samplers else f"{name} does not draw {problem.model.name}"


RULES = {
    "fourier": Rule(methods.Fourier(), _fourier_objection),
    "exact": Rule(methods.Exact(), _sampler_objection("exact")),
    "broadie_kaya": Rule(methods.BroadieKaya(), _sampler_objection("broadie_kaya")),
}
"""In order of preference: `auto` takes the first that has no objection."""


def choose(problem: Problem) -> Plan:
    asked, paths = problem.request.method, problem.request.accuracy.paths
    _check_options(problem)
    if isinstance(asked, methods.Auto | methods.MonteCarlo):
        if problem.trade.claim is None:
            return Plan(problem, methods.ClosedForm())
        method = _first_valid(problem, simulate=isinstance(asked, methods.MonteCarlo) or paths is not None)
    else:
        if problem.trade.claim is None:
            return Plan(problem, asked)
        if objection := RULES[asked.type].objection(problem):
            raise refusal("method.type", f"{objection}. Use {_first_valid(problem, False).type}, or auto")
        method = asked
    if isinstance(method, methods.Simulation):
        return _simulation(problem, method, reduce_variance=method is not asked)
    return Plan(problem, method)


def _check_options(problem: Problem) -> None:
    asked = problem.request.method
    if isinstance(asked, methods.Fourier) and problem.request.accuracy.paths is not None:
        raise refusal("accuracy.paths", "fourier draws no paths: give a tolerance, or use monte_carlo")
    gamma_difference = isinstance(asked, methods.Exact) and asked.representation == "gamma_difference"
    if gamma_difference and problem.model.name != "variance_gamma":
        raise refusal("method.representation", "Only variance_gamma is a difference of gammas: use time_change")


def _first_valid(problem: Problem, simulate: bool) -> methods.Fourier | methods.Simulation:
    for rule in RULES.values():
        if (isinstance(rule.default, methods.Simulation) or not simulate) and not rule.objection(problem):
            return rule.default
    raise refusal("method.type", f"No method values this product under {problem.model.name}: see /v1/capabilities")


def _has_moment(problem: Problem, order: float) -> bool:
    growth = problem.claim.growth
    return growth is None or bool(problem.model.has_moment(order * growth[:, None], problem.claim.steps)[0])


def _simulation(problem: Problem, method: methods.Simulation, reduce_variance: bool) -> Plan:
    # Without a fourth moment the variance is finite, but a sample underestimates it.
    if reduce_variance and not _has_moment(problem, 4) and (split := problem.claim.by_parity()):
        problem = replace(problem, trade=replace(problem.trade, claim=split[0], linear=split[1]))
    choices, warnings = Estimators(problem, method, reduce_variance).choose()
    return Plan(problem, method, choices, (*warnings, *(() if _has_moment(problem, 2) else (_HEAVY_PAYOFF,))))
