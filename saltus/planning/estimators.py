"""Which estimator is valid for which Greek, and which is best."""

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np

from saltus.contracts.methods import CompoundPoisson, Simulation, StickBreaking, TransformTable
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from saltus.laws.law import Law
from saltus.models.base import TIME, Levy
from saltus.models.levy_ou import LevyOu
from saltus.planning.greeks import Greek
from saltus.planning.problem import Choice, Problem

_VARIANCE_PATH = {"v0", "kappa", "theta", "sigma_v", "variance_jump_mean", TIME}
_PATHWISE_AT_HEART = ("saddlepoint_1", "saddlepoint_2", "pathwise_truncated_density", "combined")
_MIXED = ("lr_pathwise", "pathwise_lr")


@dataclass(frozen=True)
class Estimators:
    """The rules for one problem under one simulation method."""

    problem: Problem
    method: Simulation
    reduce_variance: bool

    def choose(self) -> tuple[dict[str, Choice], list[Notice]]:
        named = self.method.estimator
        if named == "conditional" and not self._gaussian:
            raise self._refusal("There is no Gaussian factor to integrate out here", None)
        if named == "reset_formula" and (self.problem.request.product.type, len(self.problem.claim.times)) != (
            "forward_start",
            2,
        ):
            raise self._refusal("reset_formula is for a forward start whose reset is still to come", None)
        choices = {"price": Choice(named if named == "reset_formula" else self._value)}
        for greek in self.problem.greeks:
            choices[greek.name] = self._best(greek) if named == "auto" else self._named(greek)
        heavy = [greek.name for greek in self.problem.greeks if self._finite_moments(greek, choices[greek.name]) <= 2]
        message = f"The {named} estimator of {', '.join(heavy)} has infinite variance here, so its standard error "
        notice = Notice(code="infinite_variance", message=message + "is not reliable. Use the estimator auto.")
        return choices, [notice] if heavy else []

    @cached_property
    def _gaussian(self) -> bool:
        """Whether the sampler's steps have a Gaussian part."""
        model, method = self.problem.model, self.method
        if isinstance(method, CompoundPoisson):
            corrected = method.normal_correction and method.small_jump_density != "matched"
            return corrected or (isinstance(model, Levy) and model.diffusion_variance() > 0)
        if self._tabulated or self.problem.claim.always or method.option("representation") == "gamma_difference":
            return False
        return model.clock_power(self.problem.claim.steps.sum()) > 0

    @property
    def _by_jumps(self) -> bool:
        return isinstance(self.method, CompoundPoisson)

    @property
    def _tabulated(self) -> bool:
        return isinstance(self.method, TransformTable)

    def _shortest_scored(self, greek: Greek) -> float:
        """The shortest step that carries this Greek's score."""
        steps, first_only = self.problem.claim.steps, greek.in_spot or greek.wrt == TIME
        return float(steps[0] if first_only and not isinstance(self.problem.model, LevyOu) else steps.min())

    def _has_mild_score(self, greek: Greek) -> bool:
        """A table's score beats a difference unless the step's density is far sharper than the whole law."""
        model = self.problem.model
        return Law(model, self._shortest_scored(greek)).width > model.deviation(self.problem.claim.times[-1]) / 15

    @cached_property
    def _untraced(self) -> set[str]:
        """What the sampler's paths have no tangent or score in."""
        inverted = self.method.option("integrated_variance") == "inversion"
        return self.problem.model.without_tangent() | (_VARIANCE_PATH if inverted else set())

    @cached_property
    def _integrable(self) -> bool:
        """Integrating out one step of a plain Brownian motion would leave nothing to simulate."""
        return self._gaussian and (self.problem.model.is_mixture or len(self.problem.claim.times) > 1)

    @cached_property
    def _value(self) -> str:
        pays = self.reduce_variance and self._integrable and self.problem.claim.cheap_to_integrate
        return "conditional" if pays or self.method.estimator == "conditional" else "plain"

    @cached_property
    def _on_a_spike(self) -> bool:
        """Whether a level sits where the price goes while a slow clock stands still: the density peaks there."""
        model, claim = self.problem.model, self.problem.claim
        slow = np.array([model.clock_power(time) <= 1 for time in claim.times])
        if self._by_jumps or not slow.any():
            return False
        still = self.problem.market.log_forward(claim.times) - model.convexity(claim.steps)
        return bool((np.abs(claim.log_distances(still)[..., slow]) < 1e-4 * model.deviation(claim.times[-1])).any())

    def _takes_density(self, greek: Greek) -> bool:
        return greek.is_gamma or not self.problem.claim.continuous

    def _best(self, greek: Greek) -> Choice:
        claim = self.problem.claim
        if greek.in_spot and claim.spot_tie[0] == 1:
            return Choice("scaling")
        if greek.wrt in self._untraced or self.method.type == "time_stepping":
            return Choice("finite_difference", self._value)
        if not self._takes_density(greek):
            return Choice("conditional" if self._value == "conditional" else "pathwise")
        if self._integrable and not self._on_a_spike:
            return Choice("conditional")
        if (self._gaussian and not self._integrable) or (self._tabulated and self._has_mild_score(greek)):
            return Choice("lr_pathwise" if claim.continuous else "likelihood_ratio")
        if isinstance(self.method, StickBreaking) and not greek.in_spot:
            return Choice("smoothed_pathwise")
        return Choice("finite_difference", "pathwise" if claim.continuous else self._value)

    def _named(self, greek: Greek) -> Choice:
        named, claim = self.method.estimator, self.problem.claim
        choice = Choice("pathwise" if named in _MIXED and not greek.is_gamma else named)
        if named in _PATHWISE_AT_HEART or (named == "likelihood_ratio" and not self._gaussian and self._by_jumps):
            choice = Choice("pathwise", label=named)  # the sampler may score the jumps, but the drift moves the path
        if choice.estimator in ("pathwise", *_MIXED) and not claim.continuous:
            raise self._refusal(f"The payoff jumps, so differentiating it by path gives a biased {greek.name}", greek)
        if choice.estimator == "pathwise" and greek.is_gamma:
            raise self._refusal("The payoff's slope jumps, so a pathwise gamma is biased", greek)
        if greek.in_spot and claim.spot_tie[0] == 1:
            return Choice("scaling")
        if choice.estimator in ("likelihood_ratio", *_MIXED) and not (self._gaussian or self._tabulated):
            raise self._refusal("The steps have no Gaussian part here, so there is no score", greek)
        if named != "finite_difference" and greek.wrt in self._untraced:
            raise self._refusal(f"Here the paths have no derivative or score for {greek.name}", greek)
        if self._finite_moments(greek, choice) <= 1:
            raise self._refusal(f"The score for {greek.name} has no mean on steps this short", greek)
        return choice

    def _finite_moments(self, greek: Greek, choice: Choice) -> float:
        """The estimator's moments are finite below this order. A first-order score divides by √V, gamma's by V."""
        if choice.estimator == "conditional":
            return 2 if self._takes_density(greek) and self._on_a_spike else np.inf
        if choice.estimator not in ("likelihood_ratio", *_MIXED) or self._by_jumps:
            return np.inf
        power = self.problem.model.clock_power(self._shortest_scored(greek))
        order = 1 + (greek.is_gamma and choice.estimator == "likelihood_ratio")
        if self._tabulated:  # the density's derivative is like |x|^(2·power − 1 − order) at the peak
            return round(1 / (order + 1 - 2 * power), 12) if 2 * power < order + 1 else np.inf
        return round(2 * power / order, 12)

    def _refusal(self, reason: str, greek: Greek | None) -> InvalidRequest:
        works = self._best(greek).estimator if greek else "auto"
        offered = get_args(type(self.method).model_fields["estimator"].annotation)
        cure = "auto" if works == "auto" or works not in offered else f"{works}, or auto"
        return refusal("method.estimator", f"{reason}. Use the estimator {cure}")
