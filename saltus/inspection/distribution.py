"""The law of one log return: its CDF, its density and its scores."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.inspection import DistributionResult
from saltus.errors import NumericalError
from saltus.laws.inversion import invert
from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.methods.core.reporting import PINNED
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of
from saltus.planning.distribution import DistributionPlan
from saltus.version import ENGINE_VERSION

_FARTHEST_TAIL = -200.0  # the log of a chance, beyond which the law is taken to have no mass
_CLEAR_OF_ERROR = 1e4  # a score is given only where the tail is this many times its error
_POINTS_A_NODE = 32  # for integrating a saddlepoint density


class _LawAtPoints(NamedTuple):
    cdf: Array
    density: Array
    slopes: Array
    """Of the log density: a column for each of the law's `wrt`, and one for x. NaN where they are not known."""
    cdf_error: float | None


def _by_inversion(law: Law, x: Array) -> _LawAtPoints:
    nearest = np.clip(x, law.bound(-1.0, _FARTHEST_TAIL), law.bound(1.0, _FARTHEST_TAIL))
    is_inside = nearest == x
    values = invert(law, nearest)
    is_known = is_inside & (np.abs(values.tail) > _CLEAR_OF_ERROR * values.error) & (values.density > 0)
    density_slopes = np.column_stack([values.density_slopes, values.density_slope])
    return _LawAtPoints(
        cdf=np.clip((nearest > law.centre) - values.tail, 0.0, 1.0),
        density=np.where(is_inside, np.maximum(values.density, 0.0), 0.0),
        slopes=density_slopes / np.where(is_known, values.density, np.nan)[:, None],
        cdf_error=float(values.error.max()),
    )


def _by_saddlepoint(law: Law, order: int, x: Array) -> _LawAtPoints:
    """Returns the saddlepoint approximation at x. Its CDF is the integral of its density, scaled to end at 1."""
    saddlepoint = Saddlepoint(law, order)
    nodes = saddlepoint.x
    is_inside = (nodes[0] <= x) & (x <= nodes[-1])
    spline = CubicSpline(nodes, np.column_stack([saddlepoint.log_density, saddlepoint.slopes]))
    fine = np.interp(np.arange(0, len(nodes) - 1, 1 / _POINTS_A_NODE), np.arange(len(nodes)), nodes)
    mass = cumulative_trapezoid(np.exp(spline(fine)[:, 0]), fine, initial=0)
    at_x = spline(np.clip(x, nodes[0], nodes[-1]))
    return _LawAtPoints(
        cdf=np.interp(x, fine, mass / mass[-1]),
        density=np.where(is_inside, np.exp(at_x[:, 0]), 0.0),
        slopes=np.where(is_inside[:, None], at_x[:, 1:], np.nan),
        cdf_error=None,
    )


class Distribution(OneChunk[DistributionResult]):
    """Evaluates the law at the points of a request, which are log returns over the forward."""

    def __init__(self, plan: DistributionPlan) -> None:
        super().__init__()
        self._plan = plan

    def compute(self, chunk: Chunk) -> Outcome:
        law, order = self._plan.law, self._plan.saddlepoint_order
        model, steps = law.model.differentiated(np.array([law.time]), law.wrt)
        convexity = model.convexity(steps)[0]
        x = np.array(self._plan.request.points) + value_of(convexity)
        cdf, density, slopes, cdf_error = _by_saddlepoint(law, order, x) if order else _by_inversion(law, x)
        if not np.isfinite([cdf, density]).all():
            raise NumericalError("This law's transform cannot be inverted at these points")
        # A parameter moves the density, and through the convexity it moves x too.
        all_scores = slopes[:, :-1] + slopes[:, -1:] * slopes_of(convexity, len(law.wrt))
        scores = {}
        for parameter in self._plan.scored:
            column = all_scores[:, law.wrt.index(parameter)].tolist()
            scores[f"model.{parameter}"] = [score if np.isfinite(score) else None for score in column]
        return {"cdf": cdf.tolist(), "density": density.tolist(), "scores": scores, "cdf_bias": cdf_error}

    def result(self) -> DistributionResult:
        return DistributionResult(
            points=self._plan.request.points,
            **self.state.outcome,
            method=self._plan.request.method,
            warnings=[PINNED] if self._plan.saddlepoint_order else [],
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )
