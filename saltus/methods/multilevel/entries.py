"""The entries of the methods for continuous schedules."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from saltus.claims.claim import Claim, OnTimeSteps
from saltus.claims.forms import OfExtremeAndEnd
from saltus.contracts import methods as contract
from saltus.contracts.results import PriceResult
from saltus.errors import refusal
from saltus.laws.cache import TableStore
from saltus.laws.jumps import jump_rate
from saltus.methods.common.periods import step_ends
from saltus.methods.core.method import LEVY, STEADY, Need, Plan, Pricing, first_unmet
from saltus.methods.core.problem import Problem
from saltus.methods.core.reporting import PriceReport
from saltus.methods.simulation.entries import PATH_SIMULATIONS
from saltus.methods.simulation.planning.plan import SimulationMethod, SimulationOptions, SimulationPlan, usable_controls
from saltus.methods.simulation.planning.traits import SamplerTraits
from saltus.models.base import STRETCH
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array

if TYPE_CHECKING:
    from saltus.methods.multilevel.driver import Multilevel

_MOST_JUMPS = 1_000_000  # on a path, which bounds the time of one chunk

_CONTINUOUS: Need[Claim] = Need("a continuous schedule", lambda claim: claim.continuously_monitored)


def best_sticks(model: Levy[Any]) -> contract.StickBreaking:
    """Returns the options with the least bias that this model allows."""
    return contract.StickBreaking(increments="exact" if model.is_invertible else "gaussian")


def check_sticks(model: Levy[Any], horizon: float, options: contract.StickBreaking) -> None:
    """Refuses options of `stick_breaking` that do not suit this model."""
    if options.increments == "exact" and not model.is_invertible:
        raise refusal("method.increments", f"{model.name} has no exact sampler: use gaussian")
    if options.cutoff and model.has_finite_activity and not model.has_jump_density():
        raise refusal("method.cutoff", "These jumps are all simulated, exactly: remove it")
    if options.cutoff and jump_rate(model, options.cutoff) * horizon > _MOST_JUMPS:
        raise refusal("method.cutoff", f"A path would have over {_MOST_JUMPS:,} jumps: raise it")


def _report(plan: SimulationPlan) -> PriceReport:
    return PriceReport(plan, labels=[plan.choices[name].estimator.value for name in plan.problem.outputs])


class _MultilevelMethod(SimulationMethod[SimulationOptions]):
    """A simulation whose price in another state of the world is paired with today's, level by level."""

    @abstractmethod
    def simulation(self, plan: SimulationPlan, tables: TableStore) -> Pricing:
        """Returns the computation of one plan. Import it inside this method, so that planning does not load Numba."""

    def start(self, plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
        from saltus.methods.multilevel.replay import paired_with_bases

        simulations = []
        for plan in plans:
            assert isinstance(plan, SimulationPlan)
            simulations.append(self.simulation(plan, tables))
        return paired_with_bases(simulations, bases)


class StickBreakingMethod(_MultilevelMethod[contract.StickBreaking]):
    default = contract.StickBreaking()
    why = "A few sticks give the extreme of the whole path."
    claim_needs = (
        _CONTINUOUS,
        Need("a payoff of one extreme and the last price", lambda claim: bool(claim.form(OfExtremeAndEnd))),
    )
    model_needs = (LEVY,)
    other_needs = (STEADY,)

    def best_options(self, problem: Problem) -> contract.StickBreaking:
        assert isinstance(problem.model, Levy)
        has_controls = problem.model.is_invertible and bool(usable_controls(problem, problem.claim.times))
        return best_sticks(problem.model).model_copy(update={"control_variate": has_controls})

    def checked(self, problem: Problem, options: contract.StickBreaking) -> contract.StickBreaking:
        assert isinstance(problem.model, Levy)
        check_sticks(problem.model, problem.horizon, options)
        return options

    def traits(self, problem: Problem, options: contract.StickBreaking) -> SamplerTraits:
        return SamplerTraits(shifts_along_tangents=True, untraced=frozenset({STRETCH}))

    def simulation(self, plan: SimulationPlan, tables: TableStore) -> "Multilevel[PriceResult]":
        from saltus.methods.multilevel.driver import Multilevel
        from saltus.methods.multilevel.stick_breaking import StickHierarchy

        return Multilevel(StickHierarchy(plan, tables), _report(plan), plan.sampling.option("multilevel"))


class TimeSteppingMethod(_MultilevelMethod[contract.TimeStepping]):
    default = contract.TimeStepping()
    why = "Multilevel time steps serve any model."
    claim_needs = (
        _CONTINUOUS,
        Need("a payoff of a mean, or of one extreme", lambda claim: bool(claim.form(OnTimeSteps))),
    )

    def sampling(self, problem: Problem, options: contract.TimeStepping) -> contract.Simulation:
        """Returns the defaults of the first path simulation that serves the model."""
        serving = [method for method in PATH_SIMULATIONS if not first_unmet(method.model_needs, problem.model)]
        default: contract.Simulation = serving[0].default
        return default

    def traits(self, problem: Problem, options: contract.TimeStepping) -> SamplerTraits:
        return SamplerTraits(has_slopes=False)

    def control_dates(self, problem: Problem) -> Array:
        """Returns the first level's dates, as that level holds most of the variance."""
        return step_ends(problem, 1)

    def best_options(self, problem: Problem) -> contract.TimeStepping:
        return contract.TimeStepping(control_variate=bool(usable_controls(problem, self.control_dates(problem))))

    def simulation(self, plan: SimulationPlan, tables: TableStore) -> "Multilevel[PriceResult]":
        from saltus.methods.multilevel.driver import Multilevel
        from saltus.methods.multilevel.time_stepping import StepHierarchy

        return Multilevel(StepHierarchy(plan, tables), _report(plan))


STICK_BREAKING = StickBreakingMethod()
TIME_STEPPING = TimeSteppingMethod()
