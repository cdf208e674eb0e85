"""A forward start, priced at its reset by the Fourier formula: Broadie and Kaya, eq. (30) to (33).

It is then worth S(reset)·C(V(reset)). C and its derivatives are interpolated in the variance, from Chebyshev nodes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from saltus.claims.claim import Forwards
from saltus.claims.log_linear import LogLinearClaim
from saltus.laws.cache import TableStore
from saltus.market.factors import Kind, RiskFactor
from saltus.market.greeks import Greek, moved_by, parameter_greek
from saltus.methods.core.problem import Problem
from saltus.methods.simulation.planning.estimators import Choice, Estimator
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.run.samples import Samples
from saltus.methods.simulation.samplers.heston.affine_adjoint import AffineAdjoint
from saltus.methods.simulation.sampling.paths import draw_normals
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.methods.simulation.sampling.scores import centred
from saltus.methods.transform.fourier.own_contour import on_own_contour
from saltus.models.base import STRETCH, TIME
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_VARIANCE = "v0"
_FIRST_DEGREE = 20
_DEGREES_A_REFINEMENT = 8

# The nodes are even in log(1 + variance/scale), up to a variance that no path reaches.
_SCALE_OF_BUILD_UP = 0.3  # C turns on the scale of the variance that builds up after the reset anyway
_TYPICAL_VARIANCES = 3
_TAIL_LENGTHS = 50  # the variance's tail is exponential


class _AtReset(NamedTuple):
    """C and its derivatives, on each path."""

    value: Array
    by_log_growth: Array
    by_parameter: dict[str, Array]


class _OptionAtReset:
    """C, the option's value on a price of 1, as a function of the variance."""

    def __init__(self, problem: Problem, degree: int) -> None:
        self._problem = problem
        self._degree = degree
        parameters = [name for name in moved_by(problem.greeks) if name != TIME]
        self._wrt = tuple(dict.fromkeys([_VARIANCE, *parameters]))

        given = problem.model.parameters()
        reset, life = problem.timeline.steps
        jump_mean = given.get("variance_jump_mean", 0.0)
        typical = max(given[_VARIANCE], given["theta"]) + jump_mean * given.get("intensity", 0.0) * reset
        tail_length = given["sigma_v"] ** 2 * min(reset, 1 / given["kappa"]) / 2 + jump_mean
        self._scale = _SCALE_OF_BUILD_UP * given["theta"] * -math.expm1(-given["kappa"] * life)
        self._span = math.log1p((_TYPICAL_VARIANCES * typical + _TAIL_LENGTHS * tail_length) / self._scale)

    @cached_property
    def _coefficients(self) -> Array:
        problem, whole = self._problem, self._problem.claim.form(LogLinearClaim)
        assert whole
        timeline = problem.timeline.after_first_date()
        option = LogLinearClaim.european(float(timeline.times[0]), whole.option)
        greeks = (Greek("delta", RiskFactor(Kind.SPOT), forward_slope=1.0), *map(parameter_greek, self._wrt))
        nodes = chebyshev.chebpts1(self._degree + 1)
        values = [
            on_own_contour(option, timeline, problem.model.replaced({_VARIANCE: variance}), greeks).values
            for variance in self._scale * np.expm1(self._span * (nodes + 1) / 2)
        ]
        return chebyshev.chebfit(nodes, np.array(values), self._degree)

    def at(self, variances: Array) -> _AtReset:
        places = np.minimum(2 * np.log1p(variances / self._scale) / self._span - 1, 1.0)
        value, by_log_growth, *by_parameter = chebyshev.chebval(places, self._coefficients)
        return _AtReset(value, by_log_growth, dict(zip(self._wrt, by_parameter, strict=True)))


class ResetSamples(Samples):
    """Simulates only to the reset, where the claim is so many units of the underlying."""

    def __init__(
        self, plan: SimulationPlan, tables: TableStore, refinement: int = 0, probe_of: Samples | None = None
    ) -> None:
        whole = plan.problem
        one_unit = whole.about(Forwards(whole.claim.times[:1], np.ones(1)))
        choices = dict.fromkeys(whole.outputs, Choice(Estimator.PATHWISE))
        super().__init__(replace(plan, problem=one_unit, choices=choices), tables, refinement, probe_of)
        self._whole = whole
        fineness = refinement + 1 if probe_of else refinement
        self._option = _OptionAtReset(whole, _FIRST_DEGREE + _DEGREES_A_REFINEMENT * fineness)

    def _each_inner_path(self, stream: Stream) -> Iterator[Array]:
        steps = self.setup.draw_steps(stream)
        assert steps.variances is not None
        option = self._option.at(steps.variances[-1])
        variance_slopes = steps.tangents.last_variance_slopes() if isinstance(steps.tangents, AffineAdjoint) else {}
        for _ in range(self._inner_paths):
            unit = PayoffBlock(self.payoff, self.setup.paths(steps, draw_normals(steps, stream)))
            price = unit.plain * option.value
            rows = [price]
            for greek, rule in zip(self._whole.greeks, self._chain_rules, strict=True):
                if greek.is_gamma:  # the price, and so any other Greek, is in proportion to the spot
                    rows.append(0 * price)
                    continue
                row = option.value * rule.through_steps(unit) + unit.plain * self._slope(option, variance_slopes, greek)
                row += self._whole.timeline.discount_slope(greek) * price
                score = steps.score(greek.direction)
                if score is not None:
                    row += greek.wrt_slope * centred(price, score)
                rows.append(row * greek.second.forward_slope if greek.second else row)
            yield np.array(rows)

    def _slope(self, option: _AtReset, variance_slopes: dict[str, Array], greek: Greek) -> Array:
        """Returns C's slope along a Greek: through the forward's growth, the variance, and the parameter itself."""
        slope: Array = option.by_log_growth * np.diff(greek.log_forward_slopes(self._whole.claim.times))
        if greek.wrt is None:
            return slope
        if greek.direction in variance_slopes:
            slope += greek.wrt_slope * option.by_parameter[_VARIANCE] * variance_slopes[greek.direction]
        if greek.wrt == STRETCH:  # C has only the second step, whose length may change by a share of its own
            timeline = self._whole.timeline
            slope += timeline.step_slopes(greek)[1] / timeline.steps[1] * option.by_parameter[STRETCH]
        elif greek.wrt not in (_VARIANCE, TIME):  # these two act only through the variance at the reset
            slope += greek.wrt_slope * option.by_parameter[greek.wrt]
        return slope
