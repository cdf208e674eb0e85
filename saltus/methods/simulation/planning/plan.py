"""How any simulation is planned: its variance reduction, its estimators, and what it must warn of."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeVar

from pydantic import JsonValue

from saltus.claims.claim import Claim, LimitOfDates, Parity
from saltus.claims.events import Events
from saltus.claims.linear import CashFlow, Linear
from saltus.contracts import methods as contract
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.methods.common.periods import step_ends
from saltus.methods.core.method import Method, Plan, no_density
from saltus.methods.core.problem import PRICE, Problem
from saltus.methods.core.reporting import PINNED
from saltus.methods.simulation.planning.checks import check_paths, check_upper_tail, check_variance_reduction
from saltus.methods.simulation.planning.estimator_rules import EstimatorRules
from saltus.methods.simulation.planning.estimators import Choice
from saltus.methods.simulation.planning.tails import hides_moment, hides_weights, is_heavy
from saltus.methods.simulation.planning.tilts import Tilt, best_tilt
from saltus.methods.simulation.planning.traits import SamplerTraits
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array
from saltus.programs.tape import Bands

SimulationOptions = TypeVar("SimulationOptions", bound=contract.Simulation)

_FORWARD_STEPS = 2**15  # for each of the coarsest. The mean of the forwards is then right to about 1e-10

_NO_ERROR_BAR = (
    "This trade must be simulated, and its payoff has infinite variance, or as good as, so no error bar would hold: "
    "give the model a lighter upper tail"
)
HEAVY_PAYOFF = Notice(
    code="infinite_variance",
    message="The payoff has infinite variance as it is sampled, or as good as, so the standard errors are not reliable.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationPlan(Plan):
    """A plan that also says how the paths are drawn and read."""

    sampling: contract.Simulation
    """The options of the sampler. They are the plan's own, unless the method steps with another's sampler."""
    choices: dict[str, Choice]
    """The estimator of each output."""
    tilt: Tilt | None
    controls: tuple[Claim, ...]
    controlled: frozenset[str]
    """The outputs that the controls are taken off."""
    by_parity: bool
    """Whether the put is simulated in place of a call whose tail is heavy."""
    bands: Bands | None = None
    """If any output is `blended`. A pilot finds them as the run starts."""

    @property
    def is_never_negative(self) -> bool:
        """Parity splits an option into parts that may each be negative."""
        return self.by_parity or super().is_never_negative

    @property
    def diagnostics(self) -> dict[str, JsonValue]:
        """What the plan uses that its options do not show."""
        used: dict[str, JsonValue] = {"controls": len(self.controls), "put_call_parity": self.by_parity}
        return {name: value for name, value in used.items() if value}


def usable_controls(problem: Problem, times: Array) -> tuple[Claim, ...]:
    """Returns the claim's controls on these dates whose values are known, and whose own tails would do no harm."""
    model = problem.model
    offered = problem.claim.hints.controls(times, problem.market.spot)
    known = [control for control in offered if control.form(Linear) or model.is_invertible]
    return tuple(control for control in known if not is_heavy(problem, control))


class SimulationMethod(Method[SimulationOptions]):
    """A method that draws paths. It gives its best options, its own checks, its sampler's traits, and `start`."""

    draws_paths = True

    def best_options(self, problem: Problem) -> SimulationOptions:
        """Returns the options under `auto` and `monte_carlo`."""
        return self.default

    def filled_in(self, problem: Problem, named: SimulationOptions) -> SimulationOptions:
        """Returns named options with those chosen that the caller has left to it."""
        return named

    def may_condition_price(self, problem: Problem, options: SimulationOptions) -> bool:
        """Returns whether, with these named options, the price's estimator is still ours to choose."""
        return False

    def checked(self, problem: Problem, options: SimulationOptions) -> SimulationOptions:
        """Returns the options as they will run, or refuses them."""
        return options

    def sampling(self, problem: Problem, options: SimulationOptions) -> contract.Simulation:
        """Returns the options of its sampler."""
        return options

    def control_dates(self, problem: Problem) -> Array:
        """Returns the dates on which the controls may read the price."""
        return problem.claim.times

    def controls(self, problem: Problem, options: SimulationOptions) -> tuple[Claim, ...]:
        """Returns the claims to take off the samples."""
        if not options.control_variate:
            return ()
        controls = usable_controls(problem, self.control_dates(problem))
        if not controls:
            raise refusal("method.control_variate", "Under this model every control has too heavy a tail: remove it")
        return controls

    @abstractmethod
    def traits(self, problem: Problem, options: SimulationOptions) -> SamplerTraits:
        """Returns what its sampler can do with these options."""

    def plan(self, problem: Problem, named: SimulationOptions | None) -> SimulationPlan:
        check_paths(problem)
        cash_flows: tuple[CashFlow, ...] = ()
        if named is None:
            problem, cash_flows = _with_light_tail(problem)
        options = self.filled_in(problem, named) if named else self.best_options(problem)
        reduces_variance = named is None or self.may_condition_price(problem, options)
        check_variance_reduction(problem.model, options)
        options = self.checked(problem, options)

        rules = EstimatorRules(problem, options, self.traits(problem, options), reduces_variance)
        choices = rules.choices()
        tilt = best_tilt(problem) if options.importance_sampling is True else None
        if tilt:
            check_upper_tail(problem)
        pinned = _pinned_outputs(problem, options)
        warnings = rules.warnings(choices)
        if pinned:
            warnings.append(PINNED)
        if smoothed := rules.without_derivative():
            pinned |= frozenset(smoothed)
            warnings.append(no_density(problem, smoothed))
        if not _shows_its_variance(problem, options, tilt):
            if named is None:
                raise refusal("model", _NO_ERROR_BAR)
            warnings.append(HEAVY_PAYOFF)
        controls, controlled = self._controls_and_outputs(
            problem, options, rules.wanting_baseline(choices), named is None
        )
        return SimulationPlan(
            self,
            options,
            problem,
            cash_flows,
            tuple(warnings),
            pinned,
            sampling=self.sampling(problem, options),
            choices=choices,
            tilt=tilt,
            controls=controls,
            controlled=controlled,
            by_parity=bool(cash_flows),
        )

    def _controls_and_outputs(
        self, problem: Problem, options: SimulationOptions, wanting_baseline: frozenset[str], is_ours: bool
    ) -> tuple[tuple[Claim, ...], frozenset[str]]:
        """Returns the controls, and the outputs that they are taken off."""
        asked_for = self.controls(problem, options)
        if asked_for and is_ours and problem.claim.hints.is_scripted:  # each control's slopes cost as much as its own
            return asked_for, wanting_baseline | {PRICE}
        if asked_for:
            return asked_for, frozenset(problem.outputs)
        baseline = usable_controls(problem, problem.claim.times) if wanting_baseline else ()
        if baseline:
            return baseline, wanting_baseline
        return (), frozenset()


def _with_light_tail(problem: Problem) -> tuple[Problem, tuple[CashFlow, ...]]:
    """Returns a heavy claim as a bounded one and a cash flow, by parity, where it has such a split."""
    claim = problem.claim
    split = claim.form(Parity) if is_heavy(problem, claim) else None
    if split is None:
        return problem, ()
    bounded, linear = split
    if claim.continuously_monitored:  # its linear amount is a mean of forwards, which is taken on fine steps
        on_steps = claim.needed_form(LimitOfDates).on_steps(step_ends(problem, _FORWARD_STEPS)).form(Parity)
        if on_steps is None:
            return problem, ()
        _, linear = on_steps
    return problem.about(bounded), (CashFlow(problem.payment_time, linear),)


def _pinned_outputs(problem: Problem, options: contract.Simulation) -> frozenset[str]:
    if options.pinned:
        return frozenset(problem.outputs)
    if options.saddlepoint_order:  # it scores the model's steps; the drift is differentiated exactly
        return frozenset(greek.name for greek in problem.greeks if greek.wrt)
    return frozenset()


def _shows_its_variance(problem: Problem, options: contract.Simulation, tilt: Tilt | None) -> bool:
    """Returns whether the payoff, as it is sampled and weighted, has a variance that a sample can show."""
    model, growth = problem.model, problem.claim.hints.growth
    if isinstance(options.importance_sampling, contract.VarianceGammaChange):
        # Under Fu's change, each gamma process's weight, times the growth on the upward one, needs a second moment.
        assert isinstance(model, VarianceGamma)
        up, down = model.jump_scales()
        sampled_up, sampled_down = model.replaced(options.importance_sampling.model_dump()).jump_scales()
        squared_growth = 0 if growth is None else 2
        return bool(2 / up - 1 / sampled_up > squared_growth and 2 / down > 1 / sampled_down)
    if growth is None:
        return True
    events = problem.claim.form(Events)
    if tilt is None or (events and events.has_choices):  # a tilt does not help the regression that makes the choices
        return not hides_moment(problem, problem.claim, power=1)
    region = problem.claim.hints.paying_region
    if (region is None or region.on_the_way) and is_heavy(problem, problem.claim) and hides_weights(problem, growth):
        return False  # it may pay on paths that end low, which the share measure no longer draws
    return bool(model.has_moment((2 * growth - tilt.loads)[:, None], problem.timeline.steps)[0])
