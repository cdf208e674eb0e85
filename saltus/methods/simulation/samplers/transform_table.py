"""Steps drawn from CDF tables, in constant time: Glasserman and Liu, "Sensitivity estimates", eq. (6) and (7)."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from saltus.laws import tables
from saltus.laws.law import Law
from saltus.laws.tables import REACH
from saltus.methods.simulation.samplers.base import UNKNOWN_BIAS, Sampler, SamplerSpec, Steps, Tangent, total
from saltus.models.base import TIME, Model
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import larger, smaller
from saltus.numerics.streams import Stream

_GUIDE = 2**14


@kernel
def _places_of_normals(z: Array, cells: int) -> Array:
    """A place is a cell's number plus the way through it. It overwrites z."""
    for i in range(z.size):
        z[i] = smaller(larger((z[i] + REACH) * (cells / (2 * REACH)), 0.0), cells - 1e-9)
    return z


@kernel
def _places_of_uniforms(u: Array, cdf: Array, guide: Array) -> Array:
    """The guide table leaves less than one step of search, on average."""
    for i in range(u.size):
        cell = guide[int(u[i] * (guide.size - 1))]
        while cdf[cell + 1] <= u[i]:
            cell += 1
        u[i] = cell + smaller((u[i] - cdf[cell]) / (cdf[cell + 1] - cdf[cell]), 1 - 1e-9)
    return u


@kernel
def _look_up(nodes: Array, places: Array, slope: float) -> Array:
    """Linear between the nodes for slope 1, and the cell's own value for slope 0."""
    out = np.empty(places.size)
    for i in range(places.size):
        cell = np.uint32(np.int32(places[i]))
        out[i] = nodes[cell] + slope * (places[i] - np.int32(cell)) * (nodes[cell + np.uint32(1)] - nodes[cell])
    return out


class TableSampler(Sampler[Model[Any]]):
    """The steps are independent: those of a Lévy process, or the innovations of one that reverts."""

    def __init__(self, model: Model[Any], order: SamplerSpec) -> None:
        super().__init__(model, order)
        self._pins = order.method.option("grid_step"), order.method.option("truncation")
        # Coarse classes of precision, so that other trades on the same model and step share the table.
        needed = max(math.floor(-math.log(min(order.precision.min(), 1.0) / 1e-5, 16)), 0)
        self._fineness = min(needed + order.level, 3) + order.finer
        self.modelled_bias = None if any(self._pins) else UNKNOWN_BIAS
        lengths = np.array([float(f"{step:.11e}") for step in order.steps])
        # Steps of one length and one tilt are drawn together. A few levels of tilt do as well as many.
        tilts = 0 * lengths if order.tilt is None else order.tilt[:, 0]
        top = np.abs(tilts).max() / 8 or 1.0
        kinds, kind = np.unique(
            np.column_stack([lengths, top * np.trunc(tilts / top * (1 + 1e-9))]), axis=0, return_inverse=True
        )
        self._lengths, self._tilts = kinds.T
        self._groups = [np.flatnonzero(kind == each) for each in range(len(kinds))]
        self._searched = any(self._pins) or order.tilt is not None
        self._columns = {name: k for k, name in enumerate(Law(model, 1.0).wrt)}

    @cached_property
    def _tables(self) -> list[Array]:
        def build(law: Law) -> Array:
            return (
                tables.uniform_table(law, *self._pins) if any(self._pins) else tables.normal_table(law, self._fineness)
            )

        name = f"{self.model.terms.canonical()} {self._pins if any(self._pins) else self._fineness}"
        laws = [Law(self.model, float(length)) for length in self._lengths]
        return [self.order.tables.fetch(f"{name} {law.time!r}", partial(build, law)) for law in laws]

    @cached_property
    def _sampled_laws(self) -> list[tuple[Array, Array, Array]]:
        """For each group: the CDF to sample from, its guide, and each cell's log weight."""
        found = []
        for rows, tilt in zip(self._tables, self._tilts, strict=True):
            gains = tilt * np.convolve(rows[tables.QUANTILE], [0.5, 0.5], "valid")
            masses = np.diff(rows[tables.CDF]) * np.exp(gains - gains.max())
            cdf = np.append(0.0, np.cumsum(masses)) / masses.sum()
            cdf[-1] = max(cdf[-1], 1.0)
            guide = np.searchsorted(cdf, np.arange(_GUIDE + 1) / _GUIDE, "right") - 1
            found.append((cdf, guide, np.append(math.log(masses.sum()) + gains.max() - gains, 0.0)))
        return found

    def _places(self, stream: Stream) -> list[Array]:
        """One flat array for each group."""
        size = len(self.order.steps), self.order.lanes
        draws = stream.uniforms(*size) if self._searched else stream.normals(*size)
        parts = [draws.ravel()] if len(self._groups) == 1 else [draws[group].ravel() for group in self._groups]
        if self._searched:
            return [_places_of_uniforms(part, *law[:2]) for part, law in zip(parts, self._sampled_laws, strict=True)]
        return [_places_of_normals(part, rows.shape[1] - 1) for part, rows in zip(parts, self._tables, strict=True)]

    def _read(self, places: list[Array], row: int, interpolate: bool) -> Array:
        found = [_look_up(rows[row], part, float(interpolate)) for rows, part in zip(self._tables, places, strict=True)]
        if len(found) == 1:
            return found[0].reshape(-1, self.order.lanes)
        block = np.empty((len(self.order.steps), self.order.lanes))
        for group, part in zip(self._groups, found, strict=True):
            block[group] = part.reshape(len(group), -1)
        return block

    def draw(self, stream: Stream) -> Steps:
        places, scored, tangents = self._places(stream), self.order.scored, {}
        for name in self.order.wrt:
            row = (tables.score_row if scored else tables.tangent_row)(self._columns[name])
            moves = self._read(places, row, not scored)
            if name == TIME:
                moves[1:] = 0.0
            tangents[name] = Tangent(score=moves.sum(0)) if scored else Tangent(mean=moves)

        def shift_scores() -> tuple[Array, Array]:
            first = self._read(places, tables.SHIFT_SCORE, False)
            return first, self._read(places, tables.SECOND_SHIFT_SCORE, False) - first * first

        log_weight = None
        if self.order.tilt is not None:
            weights = (_look_up(law[2], part, 0.0) for law, part in zip(self._sampled_laws, places, strict=True))
            log_weight = total(*(each.reshape(-1, self.order.lanes).sum(0) for each in weights))
        return Steps(self._read(places, tables.QUANTILE, True), None, tangents, None, shift_scores, log_weight)
