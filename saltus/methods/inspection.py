"""Looking inside a model: its sample paths, and the law of one of its log returns."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.errors import NumericalError
from saltus.estimators.samples import Samples
from saltus.laws.cache import TableStore
from saltus.laws.inversion import invert
from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of
from saltus.planning.inspection import plan_distribution, plan_paths
from saltus.planning.problem import PINNED
from saltus.version import ENGINE_VERSION


class Paths(OneChunk[PathsResult]):
    def __init__(self, request: PathsRequest, tables: TableStore) -> None:
        super().__init__()
        self._request, self._plan, self._tables = request, plan_paths(request), tables

    def compute(self, chunk: Chunk) -> Outcome:
        request, samples = self._request, Samples(self._plan, self._tables, 0)
        blocks = range(-(-request.paths // samples.scene.order.lanes))
        logs = np.hstack([samples.first_block(samples.stream(k)).log_prices for k in blocks])
        prices = np.full((request.paths, len(request.times)), request.market.spot)
        with np.errstate(over="ignore"):
            prices[:, -len(logs) :] = np.exp(logs[:, : request.paths].T)
        if not np.isfinite(prices).all():
            raise NumericalError("A price overflowed: these parameters are too extreme for these times")
        return {"prices": prices.tolist(), "diagnostics": samples.scene.sampler.diagnostics}

    def result(self) -> PathsResult:
        return PathsResult(
            times=[self._plan.problem.market.years(time, "times") for time in self._request.times],
            **self.state.outcome,
            method=self._plan.method,
            paths=self._request.paths,
            seed=self._request.seed,
            converged=True,
            warnings=[notice for notice in self._plan.warnings if notice is PINNED],
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )


def _by_inversion(law: Law, x: Array) -> tuple[Array, Array, Array, float | None]:
    """The CDF, the density, the log density's slopes in the law's `wrt` and in x, and the CDF's largest error."""
    inside = np.clip(x, law.bound(-1.0, -200.0), law.bound(1.0, -200.0))
    values = invert(law, inside)
    known = (np.abs(values.tail) > 1e4 * values.error) & (inside == x) & (values.density > 0)
    slopes = (
        np.column_stack([values.density_slopes, values.density_slope])
        / np.where(known, values.density, np.nan)[:, None]
    )
    cdf: Array = np.clip((inside > law.centre) - values.tail, 0.0, 1.0)
    return cdf, np.maximum(values.density, 0.0) * (inside == x), slopes, float(values.error.max())


def _by_saddlepoint(law: Law, order: int, x: Array) -> tuple[Array, Array, Array, float | None]:
    """The CDF is the integral of the approximate density, scaled to end at 1."""
    saddlepoint = Saddlepoint(law, order)
    nodes, inside = saddlepoint.x, (saddlepoint.x[0] <= x) & (x <= saddlepoint.x[-1])
    spline = CubicSpline(nodes, np.column_stack([saddlepoint.log_density, saddlepoint.slopes]))
    fine = np.interp(np.arange(0, len(nodes) - 1, 1 / 32), np.arange(len(nodes)), nodes)
    mass = cumulative_trapezoid(np.exp(spline(fine)[:, 0]), fine, initial=0)
    found = spline(np.clip(x, nodes[0], nodes[-1]))
    slopes = np.where(inside[:, None], found[:, 1:], np.nan)
    return np.interp(x, fine, mass / mass[-1]), np.exp(found[:, 0]) * inside, slopes, None


class Distribution(OneChunk[DistributionResult]):
    def __init__(self, request: DistributionRequest) -> None:
        super().__init__()
        self._request, (self._law, self._scored) = request, plan_distribution(request)

    def compute(self, chunk: Chunk) -> Outcome:
        law, method = self._law, self._request.method.type
        model, steps = law.model.differentiated(np.array([law.time]), law.wrt)
        convexity = model.convexity(steps)[0]
        x = np.array(self._request.points) + value_of(convexity)
        found = _by_inversion(law, x) if method == "transform_table" else _by_saddlepoint(law, int(method[-1]), x)
        cdf, density, slopes, error = found
        if not np.isfinite([cdf, density]).all():
            raise NumericalError("This law's transform cannot be inverted at these points")
        scores = (slopes[:, :-1] + slopes[:, -1:] * slopes_of(convexity, len(law.wrt))).T.tolist()
        by_name = {f"model.{name}": scores[law.wrt.index(name)] for name in self._scored}
        scores = {name: [each if np.isfinite(each) else None for each in row] for name, row in by_name.items()}
        return {"cdf": cdf.tolist(), "density": density.tolist(), "scores": scores, "cdf_bias": error}

    def result(self) -> DistributionResult:
        return DistributionResult(
            points=self._request.points,
            **self.state.outcome,
            method=self._request.method,
            warnings=[PINNED] if self.state.outcome["cdf_bias"] is None else [],
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )
