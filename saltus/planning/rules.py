"""Which method runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from saltus.contracts import methods
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.models.base import Levy
from saltus.planning.estimators import Estimators
from saltus.planning.options import best_sticks, check_request, check_simulation
from saltus.planning.problem import PINNED, Plan, Problem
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
    if not problem.model.invertible:
        return f"The transform of {problem.model.name} does not decay, so fourier cannot invert it"
    if isinstance(problem.claim, Vanilla):
        return None
    return "fourier values Europeans, digitals, forward starts and geometric Asians"


def _sampler_objection(name: str) -> Callable[[Problem], str | None]:
    def objection(problem: Problem) -> str | None:
        if name not in problem.model.samplers:
            return f"{name} does not draw {problem.model.name}"
        return f"{name} draws the price on dates, not continuously" if problem.claim.always else None

    return objection


def _jumps_objection(problem: Problem) -> str | None:
    if isinstance(problem.model, Levy) and problem.model.finite_activity and not problem.model.has_density():
        return "compound_poisson needs jumps whose sizes have a smooth density"
    return _sampler_objection("compound_poisson")(problem)


def _sticks_objection(problem: Problem) -> str | None:
    if not isinstance(problem.model, Levy):
        return f"stick_breaking needs a Levy model, which {problem.model.name} is not"
    watched = problem.claim.always and problem.claim.side_watched
    return None if watched else "stick_breaking values continuous barriers, touches and lookbacks"


RULES = {
    "fourier": Rule(methods.Fourier(), _fourier_objection),
    "exact": Rule(methods.Exact(), _sampler_objection("exact")),
    "broadie_kaya": Rule(methods.BroadieKaya(), _sampler_objection("broadie_kaya")),
    "transform_table": Rule(methods.TransformTable(), _sampler_objection("transform_table")),
    "compound_poisson": Rule(methods.CompoundPoisson(), _jumps_objection),
    "stick_breaking": Rule(methods.StickBreaking(), _sticks_objection),
}
"""In order of preference: `auto` takes the first that has no objection."""


def choose(problem: Problem) -> Plan:
    asked, paths = problem.request.method, problem.request.accuracy.paths
    check_request(problem)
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


def _first_valid(problem: Problem, simulate: bool) -> methods.Fourier | methods.Simulation:
    for rule in RULES.values():
        if (isinstance(rule.default, methods.Simulation) or not simulate) and not rule.objection(problem):
            by_sticks = rule.default.type == "stick_breaking" and isinstance(problem.model, Levy)
            return best_sticks(problem.model) if by_sticks else rule.default  # type: ignore[arg-type]
    raise refusal("method.type", f"No method values this product under {problem.model.name}: see /v1/capabilities")


def _has_moment(problem: Problem, order: float) -> bool:
    growth = problem.claim.growth
    return growth is None or bool(problem.model.has_moment(order * growth[:, None], problem.claim.steps)[0])


def _simulation(problem: Problem, method: methods.Simulation, reduce_variance: bool) -> Plan:
    # Without a fourth moment the variance is finite, but a sample underestimates it.
    if reduce_variance and not _has_moment(problem, 4) and (split := problem.claim.by_parity()):
        problem = replace(problem, trade=replace(problem.trade, claim=split[0], linear=split[1]))
    if method.option("estimator") == "pathwise_truncated_density" and not method.option("small_jump_density"):
        method = method.model_copy(update={"small_jump_density": "matched"})
    check_simulation(problem, method)
    choices, warnings = Estimators(problem, method, reduce_variance).choose()
    plan = Plan(problem, method, choices)
    warnings += [PINNED] * any(map(plan.is_pinned, problem.outputs)) + [_HEAVY_PAYOFF] * (not _has_moment(problem, 2))
    return replace(plan, warnings=tuple(warnings))
