"""Steps drawn from CDF tables, in constant time.

Glasserman and Liu, "Sensitivity estimates from characteristic functions", eq. (6) and (7). A draw is first turned into
a place in its table: a cell's number, plus the share of the way through that cell. The step, its tangents and its
scores are then all read at that place.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts.methods import TransformTable
from saltus.laws import tables
from saltus.laws.law import Law
from saltus.laws.table_sizes import rounded_lengths
from saltus.laws.tables import MAX_NORMAL
from saltus.methods.simulation.samplers.base import (
    UNKNOWN_BIAS,
    Sampler,
    SamplerSpec,
    StepBlock,
    Tangent,
    sum_of_present,
)
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import larger, smaller
from saltus.numerics.random.streams import Stream

_GUIDE_CELLS = 2**14  # enough to leave less than one step of search, on average
_INSIDE = 1e-9  # keeps a place short of its cell's end, so that the node after it exists

# Precision comes in coarse classes, so that other trades on the same model and step share a table.
_COARSEST_PRECISION = 1e-5  # of a table of fineness 0
_GAIN_PER_FINENESS = 16  # each unit halves the spacing of a cubic spline
_MOST_FINENESS = 3  # each unit doubles the size of a table

_TILT_CLASSES = 8  # on each side of 0; a few sizes of tilt do as well as many, and each needs a CDF of its own
_ROUND_OUT = 1 + 1e-9  # so that rounding does not drop the largest tilt by a class


@kernel
def _places_of_normals(normals: Array, cells: int) -> Array:
    """Overwrites the normals with their places, in a table whose nodes are at equally spaced normal scores."""
    for i in range(normals.size):
        place = (normals[i] + MAX_NORMAL) * (cells / (2 * MAX_NORMAL))
        normals[i] = smaller(larger(place, 0.0), cells - _INSIDE)
    return normals


@kernel
def _places_of_uniforms(uniforms: Array, cdf: Array, guide: Array) -> Array:
    """Overwrites the uniforms with their places in a CDF. The search starts at the cell that the guide names."""
    for i in range(uniforms.size):
        uniform = uniforms[i]
        cell = guide[int(uniform * (guide.size - 1))]
        while cdf[cell + 1] <= uniform:
            cell += 1
        share = (uniform - cdf[cell]) / (cdf[cell + 1] - cdf[cell])
        uniforms[i] = cell + smaller(share, 1 - _INSIDE)
    return uniforms


@kernel
def _look_up(nodes: Array, places: Array, slope: float) -> Array:
    """Returns a row's value at each place: linear between the nodes if `slope` is 1, and the cell's own if it is 0."""
    values = np.empty(places.size)
    for i in range(places.size):
        cell = np.uint32(np.int32(places[i]))  # an unsigned index needs no test for wrapping round
        share = places[i] - np.int32(cell)
        values[i] = nodes[cell] + slope * share * (nodes[cell + np.uint32(1)] - nodes[cell])
    return values


class _Group(NamedTuple):
    """Steps of one length and one tilt, which are drawn together."""

    length: float
    tilt: float
    rows: Array
    """Their indices among the steps."""


class _SampledLaw(NamedTuple):
    """A table's law after its tilt, ready to be searched."""

    cdf: Array
    guide: Array
    """For equally spaced probabilities, the cell in which each falls."""
    log_weights: Array
    """Each cell's log likelihood ratio."""


def _fineness(spec: SamplerSpec) -> int:
    """Returns how many times the coarsest table's spacing must be halved."""
    precision = min(spec.precision.min(), 1.0)
    needed = max(math.floor(-math.log(precision / _COARSEST_PRECISION, _GAIN_PER_FINENESS)), 0)
    fineness = min(needed + spec.refinement, _MOST_FINENESS)
    return fineness + 1 if spec.is_bias_probe else fineness


def _group_steps(spec: SamplerSpec) -> list[_Group]:
    """Groups the steps by their length and by their tilt, which is rounded towards 0."""
    lengths = rounded_lengths(spec.steps)
    tilts = np.zeros(len(lengths)) if spec.tilt is None else spec.tilt[:, 0]
    if tilts.any():
        tilt_spacing = np.abs(tilts).max() / _TILT_CLASSES
        tilts = tilt_spacing * np.trunc(tilts / tilt_spacing * _ROUND_OUT)
    distinct, group_of_step = np.unique(np.column_stack([lengths, tilts]), axis=0, return_inverse=True)
    return [
        _Group(float(length), float(tilt), np.flatnonzero(group_of_step == k))
        for k, (length, tilt) in enumerate(distinct)
    ]


def _sampled_law(table: Array, tilt: float) -> _SampledLaw:
    """Weights each cell's mass by exp(tilt·x), with x the cell's middle."""
    log_gains = tilt * np.convolve(table[tables.QUANTILE], [0.5, 0.5], "valid")
    masses = np.diff(table[tables.CDF]) * np.exp(log_gains - log_gains.max())
    cdf = np.append(0.0, np.cumsum(masses)) / masses.sum()
    cdf[-1] = max(cdf[-1], 1.0)  # so that every search ends
    guide = np.searchsorted(cdf, np.arange(_GUIDE_CELLS + 1) / _GUIDE_CELLS, "right") - 1
    log_weights = math.log(masses.sum()) + log_gains.max() - log_gains
    return _SampledLaw(cdf, guide, np.append(log_weights, 0.0))


class TableSampler(Sampler[TransformModel[Any]]):
    """Draws independent steps: those of a Lévy process, or the innovations of one that reverts."""

    def __init__(self, model: TransformModel[Any], spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        method = spec.method
        assert isinstance(method, TransformTable)
        self._method = method
        self._is_pinned = method.grid_step is not None or method.truncation is not None
        self.modelled_bias = None if self._is_pinned else UNKNOWN_BIAS
        self._fineness = _fineness(spec)
        self._groups = _group_steps(spec)
        # Otherwise the nodes are at equally spaced normal scores, and a normal variate finds its cell at once.
        self._needs_search = self._is_pinned or spec.tilt is not None
        self._parameter_indices = dict(zip(spec.wrt, spec.columns_in(Law(model, 1.0)), strict=True))

    @cached_property
    def _tables(self) -> list[Array]:
        """The table of each group. Tables are slow to build, so they are fetched only when first drawn from."""
        return [self._fetch_table(Law(self.model, group.length)) for group in self._groups]

    def _fetch_table(self, law: Law) -> Array:
        if self._is_pinned:
            pins = (self._method.grid_step, self._method.truncation)
            grid_name = str(pins)
            build = partial(tables.uniform_table, law, *pins)
        else:
            grid_name = str(self._fineness)
            build = partial(tables.normal_table, law, self._fineness)
        return self.spec.tables.fetch(f"{self.model.terms.canonical()} {grid_name} {law.time!r}", build)

    @cached_property
    def _sampled_laws(self) -> list[_SampledLaw]:
        return [_sampled_law(table, group.tilt) for table, group in zip(self._tables, self._groups, strict=True)]

    def draw(self, stream: Stream) -> StepBlock:
        places = self._draw_places(stream)
        tangents = {name: self._tangent(name, places) for name in self.spec.wrt}
        log_weight = None if self.spec.tilt is None else self._log_weight(places)
        values = self._read(places, tables.QUANTILE, interpolate=True)
        return StepBlock(
            values, None, tangents, shift_scores=partial(self._shift_scores, places), log_weight=log_weight
        )

    def _draw_places(self, stream: Stream) -> list[Array]:
        """Returns a flat array of places for each group."""
        size = (len(self.spec.steps), self.spec.lanes)
        if self._needs_search:
            uniforms = self._split_by_group(stream.uniforms(*size))
            return [
                _places_of_uniforms(draws, law.cdf, law.guide)
                for draws, law in zip(uniforms, self._sampled_laws, strict=True)
            ]
        normals = self._split_by_group(stream.normals(*size))
        return [
            _places_of_normals(draws, table.shape[1] - 1) for draws, table in zip(normals, self._tables, strict=True)
        ]

    def _split_by_group(self, block: Array) -> list[Array]:
        if len(self._groups) == 1:  # saves a copy
            return [block.ravel()]
        return [block[group.rows].ravel() for group in self._groups]

    def _join_groups(self, parts: list[Array]) -> Array:
        if len(parts) == 1:  # saves a copy
            return parts[0].reshape(-1, self.spec.lanes)
        block = np.empty((len(self.spec.steps), self.spec.lanes))
        for group, part in zip(self._groups, parts, strict=True):
            block[group.rows] = part.reshape(len(group.rows), -1)
        return block

    def _read(self, places: list[Array], row: int, *, interpolate: bool) -> Array:
        """Returns the block of values that one row of the tables has at these places."""
        parts = [
            _look_up(table[row], group_places, float(interpolate))
            for table, group_places in zip(self._tables, places, strict=True)
        ]
        return self._join_groups(parts)

    def _tangent(self, name: str, places: list[Array]) -> Tangent:
        """A score belongs to a whole cell, while a pathwise tangent is linear between the nodes."""
        parameter = self._parameter_indices[name]
        if self.spec.scores_everything:
            slopes = self._read(places, tables.score_row(parameter), interpolate=False)
        else:
            slopes = self._read(places, tables.tangent_row(parameter), interpolate=True)
        if (rates := self.shrink_rates(name)) is not None:
            slopes *= rates
        return Tangent(score=slopes.sum(0)) if self.spec.scores_everything else Tangent(mean=slopes)

    def _shift_scores(self, places: list[Array]) -> tuple[Array, Array]:
        """Returns the first and second derivatives of each step's log density in a shift."""
        first = self._read(places, tables.SHIFT_SCORE, interpolate=False)
        # The table holds the density's second derivative over the density, not that of its logarithm.
        second = self._read(places, tables.SECOND_SHIFT_SCORE, interpolate=False) - first * first
        return first, second

    def _log_weight(self, places: list[Array]) -> Array | None:
        """Returns each path's log likelihood ratio under the tilt."""
        by_group = [
            _look_up(law.log_weights, group_places, 0.0).reshape(-1, self.spec.lanes).sum(0)
            for law, group_places in zip(self._sampled_laws, places, strict=True)
        ]
        return sum_of_present(*by_group)
