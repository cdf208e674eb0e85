"""A simulation's plan: its variance reduction, and its estimators."""

from dataclasses import replace

from saltus.contracts import methods
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.models.base import Levy
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array
from saltus.planning.estimators import Estimators
from saltus.planning.options import best_sticks, check_paths, check_simulation
from saltus.planning.problem import PINNED, Plan, Problem
from saltus.planning.tilts import HEAVY, choose_tilt, heaviness
from saltus.products.base import Claim
from saltus.products.controls import Basket, controls_for

_RARE = -5.0  # the log of a chance
_HEAVY_PAYOFF = Notice(
    code="infinite_variance",
    message="The payoff has infinite variance as it is sampled, or as good as, so the standard errors are not reliable.",
)


def _is_heavy(problem: Problem, claim: Claim) -> bool:
    return claim.growth is not None and heaviness(problem.model, 2 * claim.growth, claim.steps) > HEAVY


def _has_variance(problem: Problem, tilt: Array | None) -> bool:
    """One that a sample can show."""
    model, growth, steps = problem.model, problem.claim.growth, problem.claim.steps
    if growth is None:
        return True
    return (
        heaviness(model, growth, steps) <= HEAVY
        if tilt is None
        else bool(model.has_moment((2 * growth - tilt)[:, None], steps)[0])
    )


def usable_controls(problem: Problem) -> tuple[Claim, ...]:
    """Those whose value is known, and whose own tails would do no harm."""
    found = controls_for(problem.claim, problem.market.spot)
    known = [each for each in found if isinstance(each, Basket) or problem.model.is_invertible]
    return tuple(each for each in known if not _is_heavy(problem, each))


def _best_options(problem: Problem, method: methods.Simulation) -> methods.Simulation:
    if isinstance(method, methods.StickBreaking) and isinstance(problem.model, Levy):
        controlled = problem.model.is_invertible and bool(usable_controls(problem))
        return best_sticks(problem.model).model_copy(update={"control_variate": controlled})
    if isinstance(method, methods.TimeStepping):
        return method
    tiltable = isinstance(method, methods.Exact | methods.TransformTable) and isinstance(problem.model, Levy)
    if tiltable and (choose_tilt(problem).log_chance < _RARE or _is_heavy(problem, problem.claim)):
        return method.model_copy(update={"importance_sampling": True, "center_score": False})
    return method.model_copy(update={"control_variate": bool(usable_controls(problem))})


def _fu_is_safe(problem: Problem, change: methods.VarianceGammaChange) -> bool:
    """Each gamma process's weight, times the payoff's growth on the upward one, must have a second moment."""
    model = problem.model
    assert isinstance(model, VarianceGamma)
    (up, down), (new_up, new_down) = model.jump_scales(), model.replaced(change.model_dump()).jump_scales()
    return bool(2 / up - 1 / new_up > 2 * (problem.claim.growth is not None) and 2 / down > 1 / new_down)


def plan_simulation(problem: Problem, method: methods.Simulation, reduce_variance: bool) -> Plan:
    check_paths(problem.model, float(problem.claim.times[-1]))
    if reduce_variance:
        # With a huge fourth moment the variance is finite, but a sample underestimates it.
        heavy = not problem.claim.always and _is_heavy(problem, problem.claim)
        if heavy and (split := problem.claim.by_parity()):
            problem = replace(problem, trade=replace(problem.trade, claim=split[0], linear=split[1]))
        method = _best_options(problem, method)
    if method.estimator == "pathwise_truncated_density" and not method.option("small_jump_density"):
        method = method.model_copy(update={"small_jump_density": "matched"})
    check_simulation(problem, method)
    choices, warnings = Estimators(problem, method, reduce_variance).choose()
    tilt = choose_tilt(problem).loads if method.importance_sampling is True else None
    plan = Plan(
        problem, method, choices, tilt=tilt, controls=usable_controls(problem) if method.control_variate else ()
    )
    if method.control_variate and not plan.controls:
        raise refusal("method.control_variate", "Under this model every control has too heavy a tail: remove it")
    if isinstance(method.importance_sampling, methods.VarianceGammaChange):
        safe = _fu_is_safe(problem, method.importance_sampling)
    else:
        safe = _has_variance(problem, tilt)
    warnings += [PINNED] * any(map(plan.is_pinned, problem.outputs)) + [_HEAVY_PAYOFF] * (not safe)
    return replace(plan, warnings=tuple(warnings))
