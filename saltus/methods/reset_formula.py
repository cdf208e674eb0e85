"""A forward start, priced at its reset by the Fourier formula: Broadie and Kaya, eq. (30) to (33).

It is worth S(reset)·C(V(reset)). C and its derivatives are interpolated in the variance, from Chebyshev nodes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from saltus.estimators.block import covariance_samples
from saltus.estimators.samples import Samples
from saltus.laws.cache import TableStore
from saltus.methods.fourier import fourier
from saltus.models.base import TIME
from saltus.numerics.arrays import Array
from saltus.numerics.streams import Stream
from saltus.planning.greeks import Greek, moved_by
from saltus.planning.problem import Choice, Plan
from saltus.products.base import Trade
from saltus.products.vanilla import Leg, Vanilla


class ResetSamples(Samples):
    """Simulates only to the reset, where the claim is the underlying itself."""

    def __init__(self, plan: Plan, tables: TableStore, level: int, like: Samples | None = None) -> None:
        self._whole = whole = plan.problem
        share = Vanilla(whole.claim.times[:1], Leg(0.0, 1.0, 1e-300, 1.0), np.ones(1), np.zeros(1))
        choices = dict.fromkeys(whole.outputs, Choice("pathwise"))
        super().__init__(
            replace(plan, problem=replace(whole, trade=Trade(share)), choices=choices), tables, level, like
        )
        self._degree = 20 + 8 * (level + bool(like))
        self._wrt = tuple(dict.fromkeys(["v0", *(name for name in moved_by(whole.greeks) if name != TIME)]))
        p = whole.model.parameters()
        reset, life = whole.claim.steps
        # C turns on the scale of the variance that builds up anyway, and the variance's tail is exponential.
        self._offset = 0.3 * p["theta"] * -math.expm1(-p["kappa"] * life)
        tail = p["sigma_v"] ** 2 * min(reset, 1 / p["kappa"]) / 2 + p.get("variance_jump_mean", 0.0)
        typical = max(p["v0"], p["theta"]) + p.get("variance_jump_mean", 0.0) * p.get("intensity", 0.0) * reset
        self._range = math.log1p((3 * typical + 50 * tail) / self._offset)

    @cached_property
    def _coefficients(self) -> Array:
        """Columns: C, its slope in the log forward, and its slope in each parameter, the variance first."""
        whole, claim = self._whole, self._whole.claim
        assert isinstance(claim, Vanilla)
        growth = float(np.diff(whole.market.log_forward(claim.times))[0])
        offset = growth - whole.market.log_forward(claim.steps[1])
        european = Trade(Vanilla(claim.steps[1:], claim.leg, np.ones(1), np.zeros(1), offset))
        greeks = (Greek("delta", level=1.0), *(Greek(name, wrt=name) for name in self._wrt))
        nodes = chebyshev.chebpts1(self._degree + 1)
        values = [
            fourier(replace(whole, model=whole.model.replaced({"v0": variance}), trade=european, greeks=greeks))[0]
            for variance in self._offset * np.expm1(self._range * (nodes + 1) / 2)
        ]
        return chebyshev.chebfit(nodes, np.array(values), self._degree)

    def _each_inner_path(self, stream: Stream) -> Iterator[Array]:
        steps, times = self.scene.sampler.draw(stream.branch(0)), self._whole.claim.times
        assert steps.variance is not None
        place = np.minimum(2 * np.log1p(steps.variance.value / self._offset) / self._range - 1, 1.0)
        option, by_growth, *by_parameter = chebyshev.chebval(place, self._coefficients)
        for block, _ in self._blocks(steps, stream):
            rows = [block.value("plain") * option]
            for greek in self._whole.greeks:
                slope = by_growth * np.diff(greek.log_forwards(times))
                score = None
                if greek.wrt:
                    slope += (
                        greek.factor * by_parameter[0] * steps.variance.slopes[self.scene.order.wrt.index(greek.wrt)]
                    )
                    score = steps.tangents[greek.wrt].score
                if greek.wrt in self._wrt[1:]:
                    slope += greek.factor * by_parameter[self._wrt.index(greek.wrt)]
                row = option * self._chain(block, greek) + block.value("plain") * slope + greek.discount * rows[0]
                if score is not None:
                    row += greek.factor * covariance_samples(rows[0], score)
                rows.append(0 * row if greek.is_gamma else row)
            yield np.array(rows)
