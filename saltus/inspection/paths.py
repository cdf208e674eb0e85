"""Sample paths of the price."""

import math

import numpy as np

from saltus.claims.drops_payoff import dropped
from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.inspection import PathsResult
from saltus.errors import NumericalError
from saltus.laws.cache import TableStore
from saltus.market import TODAY
from saltus.methods.core.reporting import PINNED
from saltus.methods.simulation.run.samples import Samples
from saltus.planning.paths import PathsPlan
from saltus.version import ENGINE_VERSION


class Paths(OneChunk[PathsResult]):
    """Draws the paths that a pricing on the same dates would read."""

    def __init__(self, plan: PathsPlan, tables: TableStore) -> None:
        super().__init__()
        self._plan = plan
        self._tables = tables

    def compute(self, chunk: Chunk) -> Outcome:
        request = self._plan.request
        samples = Samples(self._plan.simulation, self._tables)
        blocks = range(math.ceil(request.paths / samples.lanes))
        log_prices = np.hstack([samples.draw_paths(samples.stream(block)).log_prices for block in blocks])
        prices = np.full((request.paths, len(request.times)), request.market.spot)  # the first time may be today
        timeline = samples.setup.timeline
        places = np.searchsorted(timeline.times, np.array([time for time in self._plan.times if time > TODAY]) - TODAY)
        log_prices = dropped(log_prices, timeline.cash)[places, : request.paths]
        with np.errstate(over="ignore"):
            prices[:, -len(places) :] = timeline.price_map[places].prices(np.exp(log_prices.T))
        if not np.isfinite(prices).all():
            raise NumericalError("A price overflowed: these parameters are too extreme for these times")
        return {"prices": prices.tolist(), "diagnostics": samples.diagnostics}

    def result(self) -> PathsResult:
        request, simulation = self._plan.request, self._plan.simulation
        return PathsResult(
            times=self._plan.times,
            **self.state.outcome,
            method=simulation.options,
            paths=request.paths,
            seed=request.seed,
            converged=True,
            warnings=[PINNED] if simulation.pinned else [],
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )
