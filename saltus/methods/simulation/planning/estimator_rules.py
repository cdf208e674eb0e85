"""Which estimator is valid for which Greek, and which is best."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np

from saltus.claims.log_linear import LogLinearClaim
from saltus.contracts.methods import Simulation
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from saltus.laws.law import Law
from saltus.market.greeks import Greek
from saltus.methods.core.problem import PRICE, Problem
from saltus.methods.simulation.planning.estimators import MIXED_GAMMAS, SCORING, Choice, Estimator
from saltus.methods.simulation.planning.scripts import can_blend, has_long_first_step
from saltus.methods.simulation.planning.traits import SamplerTraits, clock_power, is_brownian, without_tangent
from saltus.models.base import TIME
from saltus.models.levy_ou import LevyOu

_PATHWISE_BY_ANOTHER_NAME = ("saddlepoint_1", "saddlepoint_2", "pathwise_truncated_density", "combined")

_SHARPEST_SCORED_STEP = 15  # a step's density this much narrower than the whole law has a noisier score than a bump
_FEW_STEPS = 24  # a score with a term for each of more steps than this needs a baseline
_SPREAD_GROWTH = 3  # each of theta's spreads costs a payoff. At 2 it has a tenth less noise, and at 4 a sixth more
_ON_THE_SPIKE = 1e-4  # in deviations: a level this near to a density's peak is on it

# An estimator's moments must be finite above these orders.
_FOR_A_MEAN = 1
_FOR_A_VARIANCE = 2


def is_one_gaussian_step(problem: Problem) -> bool:
    """Returns whether a path is one normal variate, so that integrating it out would leave nothing to simulate."""
    return is_brownian(problem.model) and len(problem.claim.times) == 1


@dataclass(frozen=True)
class EstimatorRules:
    """Chooses the estimator of each of a problem's outputs, or checks the one that a request names."""

    problem: Problem
    options: Simulation
    traits: SamplerTraits
    reduces_variance: bool
    """Whether the price's estimator is ours to choose, as it is wherever we have chosen the variance reduction."""

    def choices(self) -> dict[str, Choice]:
        """Returns the estimator of each output, or refuses the one that was named."""
        choices = {PRICE: self._for_price()}
        for greek in self.problem.greeks:
            choices[greek.name] = self._best(greek) if self.options.estimator == "auto" else self._named(greek)
        return choices

    def warnings(self, choices: dict[str, Choice]) -> list[Notice]:
        """Returns a notice if any of these estimators has no variance."""
        heavy = [
            greek.name
            for greek in self.problem.greeks
            if self._finite_moments(greek, choices[greek.name].by_path) <= _FOR_A_VARIANCE
        ]
        if not heavy:
            return []
        message = (
            f"The {self.options.estimator} estimator of {', '.join(heavy)} has infinite variance here, "
            "so its standard error is not reliable. Use the estimator auto."
        )
        return [Notice(code="infinite_variance", message=message)]

    def wanting_baseline(self, choices: dict[str, Choice]) -> frozenset[str]:
        """Returns the Greeks whose score is so noisy that it should multiply only what the controls leave of the payoff."""
        if not self._scores_many_steps:
            return frozenset()
        scored = [greek.name for greek in self.problem.greeks if greek.wrt in self.traits.scored_on_every_step]
        return frozenset(name for name in scored if choices[name].by_path)

    def without_derivative(self) -> list[str]:
        """Returns the Greeks that need a density which the model lacks. Only a smoothed price has them."""
        if self.problem.model.has_density:
            return []
        greeks = self.problem.greeks
        return [greek.name for greek in greeks if self._reads_density(greek) and not self._follows_from_price(greek)]

    # What the sampler gives.

    @property
    def _scores_many_steps(self) -> bool:
        """Whether the estimators are ours to choose, on many steps that each add to a score."""
        is_ours = bool(self.traits.scored_on_every_step) and self.options.estimator == "auto"
        return is_ours and len(self.problem.claim.times) > _FEW_STEPS

    @cached_property
    def _untraced(self) -> set[str]:
        """The directions in which the paths have neither a tangent nor a score."""
        return without_tangent(self.problem.model) | self.traits.untraced

    def _needs_difference(self, greek: Greek, estimator: Estimator | None) -> bool:
        """Whether this estimator would miss a part of the Greek, which only a finite difference then has."""
        claim = self.problem.claim
        if greek.wrt in self._untraced or (greek.is_gamma and claim.hints.reads_spot):
            return True
        # The rates move the price map, and so where the payoff jumps on a path.
        moves_levels = not claim.hints.is_lipschitz and self.problem.timeline.moves_prices(greek)
        return moves_levels and estimator not in (Estimator.CONDITIONAL, Estimator.BLENDED)

    @property
    def _is_scripted(self) -> bool:
        return self.problem.claim.hints.is_scripted

    @property
    def _should_integrate(self) -> bool:
        return (
            self.traits.has_gaussian_part
            and self.problem.claim.hints.is_integrable
            and not is_one_gaussian_step(self.problem)
        )

    @cached_property
    def _has_level_on_spike(self) -> bool:
        """Whether a level sits where the price goes while a slow clock stands still: the density peaks there."""
        problem = self.problem
        is_slow = np.array([clock_power(problem.model, time) <= 1 for time in problem.timeline.steps.cumsum()])
        if self.traits.draws_jumps or not is_slow.any():
            return False
        distances = problem.claim.hints.log_distances(problem.centres)[..., is_slow]
        return bool((np.abs(distances) < _ON_THE_SPIKE * problem.deviation).any())

    def _shortest_scored_step(self, greek: Greek) -> float:
        steps = self.problem.timeline.steps
        moves_first_step_only = greek.in_spot or greek.wrt == TIME
        if moves_first_step_only and not isinstance(self.problem.model, LevyOu):
            return float(steps[0])
        return float(steps.min())

    def _finite_moments(self, greek: Greek, estimator: Estimator | None) -> float:
        """Returns the order below which the estimator's moments are finite."""
        if estimator is Estimator.CONDITIONAL:
            return _FOR_A_VARIANCE if self._reads_density(greek) and self._has_level_on_spike else math.inf
        if estimator not in SCORING or self.traits.draws_jumps:
            return math.inf
        power = clock_power(self.problem.model, self._shortest_scored_step(greek))
        order = 2 if greek.is_gamma and estimator is Estimator.LIKELIHOOD_RATIO else 1
        if self.traits.has_tables:  # the density's derivative is like |x|^(2·power − 1 − order) at the peak
            # So a variance gamma table's score has infinite variance for step/nu ≤ 3/4, and gamma's for step/nu ≤ 5/4.
            return round(1 / (order + 1 - 2 * power), 12) if 2 * power < order + 1 else math.inf
        return round(2 * power / order, 12)  # a first-order score divides by the clock's root, and gamma's by the clock

    # The choices.

    def _reads_density(self, greek: Greek) -> bool:
        """Whether the Greek differentiates a jump: the payoff's own, or that of its slope."""
        return greek.second is not None or not self.problem.claim.hints.is_lipschitz

    def _follows_from_price(self, greek: Greek) -> bool:
        return greek.in_spot and self.problem.claim.hints.spot_tie.share == 1

    @cached_property
    def _of_value(self) -> Estimator:
        pays_off = (
            self.reduces_variance and self._should_integrate and not self.problem.claim.hints.is_slow_to_integrate
        )
        return Estimator.CONDITIONAL if pays_off or self.options.estimator == "conditional" else Estimator.PLAIN

    def _for_price(self) -> Choice:
        named, claim = self.options.estimator, self.problem.claim
        if named == "conditional" and not self.traits.has_gaussian_part:
            raise self._refusal("There is no Gaussian factor to integrate out here")
        if named == "conditional" and not claim.hints.is_integrable:
            raise self._refusal("This payoff cannot be integrated over a Gaussian factor")
        if named != "reset_formula":
            return Choice(self._of_value)
        if not ((option := claim.form(LogLinearClaim)) and option.starts_forward):
            raise self._refusal("reset_formula is for a forward start whose reset is still to come")
        return Choice(Estimator.RESET_FORMULA)

    def _best(self, greek: Greek) -> Choice:
        if self._follows_from_price(greek):
            return Choice(Estimator.SCALING)
        choice = self._least_noisy(greek) if greek.in_spot or not greek.second else self._difference_of_slopes(greek)
        if not self.traits.has_slopes or self._needs_difference(greek, choice.by_path):
            return Choice(Estimator.FINITE_DIFFERENCE, of=self._of_value)
        is_of_many_steps = self._scores_many_steps or (self._is_scripted and len(self.problem.claim.times) > _FEW_STEPS)
        if greek.wrt == TIME and is_of_many_steps and choice.estimator is not Estimator.FINITE_DIFFERENCE:
            return choice._replace(spreads=self._spreads())
        return choice

    def _spreads(self) -> tuple[int, ...]:
        """Returns the numbers of steps over which theta's loss of time is spread. Each lasts several times the last."""
        ends = self.problem.timeline.steps.cumsum()
        # One that took in most of the dates would hold too much of the payoff still to gain anything.
        spread_count = int(math.log(ends[-1] / (2 * ends[0]), _SPREAD_GROWTH))
        lengths = ends[0] * float(_SPREAD_GROWTH) ** np.arange(1, spread_count + 1)
        return tuple(sorted({int(np.abs(ends - length).argmin()) + 1 for length in lengths} - {1}))

    def _least_noisy(self, greek: Greek) -> Choice:
        is_lipschitz = self.problem.claim.hints.is_lipschitz
        if not self._reads_density(greek):
            return Choice(Estimator.CONDITIONAL if self._of_value is Estimator.CONDITIONAL else Estimator.PATHWISE)
        if self._is_scripted and not greek.second and can_blend(self.problem.claim.program):
            return Choice(Estimator.BLENDED)
        # On an NIG Asian its gamma costs about half a price, and has a twelfth of the standard error of lr_pathwise.
        if self._should_integrate and not self._has_level_on_spike:
            return Choice(Estimator.CONDITIONAL)
        scoring = Estimator.LR_PATHWISE if is_lipschitz else Estimator.LIKELIHOOD_RATIO
        if self._has_mild_score(greek, scoring):
            return Choice(scoring)
        # A bump of a part of the clock would give each step a length, and so a table, of its own.
        if (self.traits.shifts_along_tangents and not greek.in_spot) or (
            self.traits.has_tables and greek.wrt and greek.profile
        ):
            return Choice(Estimator.SMOOTHED_PATHWISE)
        if greek.is_gamma and is_lipschitz:
            return Choice(Estimator.FINITE_DIFFERENCE, of=Estimator.PATHWISE, of_slopes=True)
        return Choice(Estimator.FINITE_DIFFERENCE, of=self._of_value)

    def _difference_of_slopes(self, greek: Greek) -> Choice:
        """Returns a second derivative as a difference of the smoothest estimator of its first, if there is one."""
        inner = self._least_noisy(replace(greek, second=None)).by_path
        if self._should_integrate and not self._has_level_on_spike:
            inner = Estimator.CONDITIONAL
        if inner in (None, Estimator.BLENDED):
            return Choice(Estimator.FINITE_DIFFERENCE, of=self._of_value)
        return Choice(Estimator.FINITE_DIFFERENCE, of=inner, of_slopes=True)

    def _has_mild_score(self, greek: Greek, scoring: Estimator) -> bool:
        """Whether scoring the steps is less noisy than a difference."""
        if self._is_scripted and not (greek.in_spot and has_long_first_step(self.problem)):
            return False
        if self.traits.has_tables:
            step_law = Law(self.problem.model, self._shortest_scored_step(greek))
            return step_law.width > self.problem.deviation / _SHARPEST_SCORED_STEP
        if not self.traits.has_gaussian_part or self._should_integrate:
            return False
        return self._finite_moments(greek, scoring) > _FOR_A_VARIANCE

    def _meaning_of_name(self, greek: Greek) -> Choice:
        named = self.options.estimator
        scores_jumps_only = (
            named == "likelihood_ratio" and self.traits.draws_jumps and not self.traits.has_gaussian_part
        )
        if named in _PATHWISE_BY_ANOTHER_NAME or scores_jumps_only:
            # The sampler may score the jumps, but the drift is differentiated by path.
            return Choice(Estimator.PATHWISE, label=named)
        if named in MIXED_GAMMAS and not greek.is_gamma:
            return Choice(Estimator.PATHWISE)
        return Choice(Estimator(named))

    def _named(self, greek: Greek) -> Choice:
        choice = self._meaning_of_name(greek)
        estimator = choice.estimator
        if greek.second and not greek.in_spot:
            is_linear = estimator is Estimator.RESET_FORMULA and greek.second.in_spot
            if not (is_linear or estimator is Estimator.FINITE_DIFFERENCE):
                raise self._refusal(f"{self.options.estimator} has no form for {greek.name}", greek)
        if estimator in (Estimator.PATHWISE, *MIXED_GAMMAS) and not self.problem.claim.hints.is_lipschitz:
            raise self._refusal(f"The payoff jumps, so differentiating it by path gives a biased {greek.name}", greek)
        if estimator is Estimator.PATHWISE and greek.is_gamma:
            raise self._refusal("The payoff's slope jumps, so a pathwise gamma is biased", greek)
        if self._follows_from_price(greek):
            return Choice(Estimator.SCALING)
        if estimator in SCORING and not (self.traits.has_gaussian_part or self.traits.has_tables):
            raise self._refusal("The steps have no Gaussian part here, so there is no score", greek)
        if estimator is not Estimator.FINITE_DIFFERENCE and self._needs_difference(greek, estimator):
            raise self._refusal(f"Here the paths have no derivative or score for {greek.name}", greek)
        if self._finite_moments(greek, estimator) <= _FOR_A_MEAN:
            raise self._refusal(f"The score for {greek.name} has no mean on steps this short", greek)
        return choice

    def _refusal(self, reason: str, greek: Greek | None = None) -> InvalidRequest:
        """Returns a refusal that names an estimator which does serve this Greek."""
        offered = get_args(type(self.options).model_fields["estimator"].annotation)
        best = self._best(greek).estimator if greek else None
        cure = f"{best}, or auto" if best in offered else "auto"
        return refusal("method.estimator", f"{reason}. Use the estimator {cure}")
