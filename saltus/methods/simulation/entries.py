"""The entries of the methods that draw a path from date to date."""

from collections.abc import Sequence
from typing import Any

from saltus.claims.claim import Claim
from saltus.contracts import methods as contract
from saltus.errors import refusal
from saltus.laws.cache import TableStore
from saltus.methods.core.method import LEVY, Need, Plan, Pricing
from saltus.methods.core.problem import Goal, Problem
from saltus.methods.simulation.planning.checks import check_jumps, check_step_laws
from saltus.methods.simulation.planning.plan import SimulationMethod, SimulationOptions, usable_controls
from saltus.methods.simulation.planning.scripts import sobol_points_pay
from saltus.methods.simulation.planning.tails import is_heavy
from saltus.methods.simulation.planning.tilts import best_tilt
from saltus.methods.simulation.planning.traits import VARIANCE_DIRECTIONS, SamplerTraits, clock_power
from saltus.models.heston import Affine
from saltus.models.levy import Levy
from saltus.models.levy_ou import LevyOu
from saltus.models.transform import TransformModel

EXACT_MODELS = ("black_scholes", "merton", "kou", "variance_gamma", "nig")
"""The models that have an exact sampler."""

_RARE = -5.0  # the log of a chance of paying, below which a tilt gains more than controls do
_MOST_PLAIN_DATES = 24  # on more, a plain run of broadie_kaya to a basis point takes many seconds

_ON_DATES: tuple[Need[Claim], ...] = (
    Need("a discrete schedule", lambda claim: not claim.continuously_monitored),
    Need("no right to exercise today", lambda claim: claim.exercise_today is None),
)


class PathSimulation(SimulationMethod[SimulationOptions]):
    """Plain Monte Carlo on the claim's dates. Its kinds differ only in the sampler."""

    claim_needs = _ON_DATES
    can_tilt = False

    def best_options(self, problem: Problem) -> SimulationOptions:
        changes: dict[str, bool]
        if self.can_tilt and isinstance(problem.model, Levy) and _needs_tilt(problem):
            changes = {"importance_sampling": True, "center_score": False}
        else:
            changes = {"control_variate": bool(usable_controls(problem, problem.claim.times))}
        return self.default.model_copy(update=changes)  # type: ignore[return-value]

    def checked(self, problem: Problem, options: SimulationOptions) -> SimulationOptions:
        check_step_laws(problem, options)
        return options

    def start(self, plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
        from saltus.methods.simulation.run.replay import start_simulations

        return start_simulations(plans, tables, bases)


def _needs_tilt(problem: Problem) -> bool:
    return best_tilt(problem).log_chance < _RARE or is_heavy(problem, problem.claim)


class ExactMethod(PathSimulation[contract.Exact]):
    default = contract.Exact()
    why = "It has no bias, and its Gaussian factor can be integrated out."
    model_needs = (
        Need(f"{', '.join(EXACT_MODELS[:-1])} or {EXACT_MODELS[-1]}", lambda model: model.name in EXACT_MODELS),
    )
    can_tilt = True

    def check_request(self, options: contract.Exact, model: TransformModel[Any], goal: Goal) -> None:
        if options.representation == "gamma_difference" and model.name != "variance_gamma":
            raise refusal("method.representation", "Only variance_gamma is a difference of gammas: use time_change")

    def best_options(self, problem: Problem) -> contract.Exact:
        options = super().best_options(problem)
        if options.importance_sampling or not sobol_points_pay(problem):
            return options
        return contract.Exact(sequence="sobol", construction="bridge")

    def traits(self, problem: Problem, options: contract.Exact) -> SamplerTraits:
        return SamplerTraits(has_gaussian_part=options.representation != "gamma_difference")


def _is_long(problem: Problem) -> bool:
    return problem.goal.paths is None and len(problem.claim.times) > _MOST_PLAIN_DATES


class BroadieKayaMethod(PathSimulation[contract.BroadieKaya]):
    default = contract.BroadieKaya()
    why = "It steps only from date to date."
    model_needs = (Need("heston, bates or svcj", lambda model: isinstance(model, Affine)),)

    def filled_in(self, problem: Problem, named: contract.BroadieKaya) -> contract.BroadieKaya:
        if named.control_variate is not None:
            return named
        may_gain = _is_long(problem) and named.estimator != "reset_formula"
        return named.model_copy(
            update={"control_variate": may_gain and bool(usable_controls(problem, problem.claim.times))}
        )

    def may_condition_price(self, problem: Problem, options: contract.BroadieKaya) -> bool:
        return bool(options.control_variate) and _is_long(problem)

    def traits(self, problem: Problem, options: contract.BroadieKaya) -> SamplerTraits:
        return SamplerTraits(
            has_gaussian_part=clock_power(problem.model, problem.duration) > 0,
            untraced=VARIANCE_DIRECTIONS if options.integrated_variance == "inversion" else frozenset(),
            scored_on_every_step=VARIANCE_DIRECTIONS,
        )


def _has_step_tables(model: TransformModel[Any]) -> bool:
    return isinstance(model, LevyOu) or (isinstance(model, Levy) and model.is_invertible)


class TransformTableMethod(PathSimulation[contract.TransformTable]):
    default = contract.TransformTable()
    why = "A step costs one look-up, however many jumps it holds."
    model_needs = (Need("a Lévy model other than watanabe, or levy_ou", _has_step_tables),)
    can_tilt = True

    def traits(self, problem: Problem, options: contract.TransformTable) -> SamplerTraits:
        return SamplerTraits(has_tables=True)


def _has_jump_sizes(model: TransformModel[Any]) -> bool:
    return isinstance(model, Levy) and (model.has_jump_density() or not model.has_finite_activity)


class CompoundPoissonMethod(PathSimulation[contract.CompoundPoisson]):
    default = contract.CompoundPoisson()
    why = "It needs nothing but the jumps."
    model_needs = (LEVY, Need("jump sizes that can be tabulated", _has_jump_sizes))

    def checked(self, problem: Problem, options: contract.CompoundPoisson) -> contract.CompoundPoisson:
        if options.estimator == "pathwise_truncated_density" and not options.small_jump_density:
            options = options.model_copy(update={"small_jump_density": "matched"})
        assert isinstance(problem.model, Levy)
        check_jumps(problem.model, problem.duration, options)
        return options

    def traits(self, problem: Problem, options: contract.CompoundPoisson) -> SamplerTraits:
        assert isinstance(problem.model, Levy)
        stands_in_for_jumps = options.normal_correction and options.small_jump_density != "matched"
        has_gaussian_part = stands_in_for_jumps or problem.model.diffusion_variance() > 0
        return SamplerTraits(has_gaussian_part=has_gaussian_part, draws_jumps=True)


PATH_SIMULATIONS: tuple[PathSimulation[Any], ...] = (
    ExactMethod(),
    BroadieKayaMethod(),
    TransformTableMethod(),
    CompoundPoissonMethod(),
)
"""In the order in which `auto` tries them."""
