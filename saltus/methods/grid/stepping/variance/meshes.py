"""Builds the `Mesh` of Heston, Bates or SVCJ, for the values that go back in time and for the masses that go forward."""

from typing import Any

import numpy as np

from saltus.methods.grid.stepping.difference_steps import DifferenceSteps
from saltus.methods.grid.stepping.variance.jumps import NONE, Jumps, jumps_on_grid, targets_for
from saltus.methods.grid.stepping.variance.march import VALUES, Mesh, march, transposed_mesh
from saltus.methods.grid.stepping.variance.operators import Generator, differences, room_for_solves, turned_round
from saltus.methods.grid.stepping.variance.sheets import by_node, by_row, filled_part, sheet_shape
from saltus.models.heston import Affine
from saltus.models.svcj import Svcj
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.packs import aligned_zeros
from saltus.numerics.linear.stencils import stencils

NO_MIDDLES = np.empty((0, 0, 0, 0))

_STENCIL = 5  # rows, from which today's is interpolated


def held_from(values: Array) -> Array:
    """Returns the sheets that are held in a stage which starts from these values."""
    held = aligned_zeros((len(values), 3, *sheet_shape(*values.shape[1:])))
    filled_part(held[:, VALUES], *values.shape[1:])[:] = values
    return held


def todays_weights(variances: Array, unbumped: float, variance: float) -> Array:
    """Returns each row's weight at today's variance. The rows that have any are those around it before any bump."""
    first = min(max(int(np.abs(variances - unbumped).argmin()) - _STENCIL // 2, 0), len(variances) - _STENCIL)
    weights = np.zeros(len(variances))
    weights[first : first + _STENCIL] = stencils(variances[first : first + _STENCIL], np.array([variance]), _STENCIL)[
        1
    ][0, 0]
    return weights


def along_variance(model: Affine[Any], variances: Array) -> Array:
    """Returns the generator's `in_variance` and `mixed_in_variance`."""
    terms, (slope, bend) = model.terms, differences(np.diff(variances), np.diff(variances))
    in_variance = terms.kappa * (terms.theta - variances) * slope + terms.sigma_v**2 * variances / 2 * bend
    mixed = terms.rho * terms.sigma_v * variances * slope
    mixed[:, -1] = 0.0  # with no second derivative beside it, it would be unstable
    return by_row(np.array([in_variance, mixed]))


def along_price(nodes: Array, closed: tuple[bool, bool], grows: bool) -> tuple[Array, Array, Array]:
    """Returns 0 on a barrier and 1 elsewhere, and the weights of S·∂/∂S and of S²/2·∂²/∂S²."""
    inside = np.ones(len(nodes))
    inside[[0, -1]] -= closed
    slope, bend = differences(-np.expm1(-np.diff(nodes)), np.expm1(np.diff(nodes)))
    if not grows:  # the value is flat there, and an upward drift would magnify any slope that it took on
        slope[:, -1] = 0.0
    return inside, slope * inside, bend / 2


def jumps_of(
    model: Affine[Any], unbumped: Affine[Any], variances: Array, nodes: Array, closed: tuple[bool, bool], level: float
) -> Jumps:
    jumps = model.normal_jumps()
    if not jumps or not jumps[0].intensity:
        return NONE
    # A bump must not change the targets, though it may give a slant where there was none.
    targets = targets_for(unbumped.normal_jumps()[0], isinstance(unbumped, Svcj), nodes, level)
    return jumps_on_grid(jumps[0], model.variance_jump(), nodes, targets, variances, closed)


def mesh_of(
    model: Affine[Any], variances: Array, nodes: Array, closed: tuple[bool, bool], grows: bool, jumps: Jumps
) -> Mesh:
    inside, slope, bend = along_price(nodes, closed, grows)
    mixed = slope.copy()
    mixed[:, [0, -1]] = 0.0
    generator = Generator(
        by_node(slope), by_node(bend), by_node(mixed), by_row(variances), *along_variance(model, variances)
    )
    shape = sheet_shape(len(variances), len(nodes))
    return Mesh(
        len(variances),
        np.exp(nodes),
        by_node(inside),
        generator,
        jumps,
        room_for_solves(*shape),
        *aligned_zeros((2, *shape)),
    )


def levered(mesh: Mesh, leverage: Array, is_transposed: bool = False) -> Mesh:
    """Returns a mesh whose volatility is multiplied by so much at each node. It shares the room of the one that is given."""
    factors = by_node(leverage) * np.ones((3, 1))
    factors = turned_round(factors) if is_transposed else factors
    generator = mesh.generator
    mesh.solves.made_for[:] = np.nan
    return mesh._replace(
        generator=generator._replace(
            bend=generator.bend * factors**2, mixed_in_price=generator.mixed_in_price * factors
        )
    )


class Masses:
    """The law of the variance and of the price over its forward, as masses on the nodes, which the transposed generator moves."""

    def __init__(self, model: Affine[Any], unbumped: Affine[Any], variances: Array, nodes: Array, level: int) -> None:
        """The node that is nearest 0 must be on it."""
        is_open = (False, False)
        self.mesh = transposed_mesh(
            mesh_of(model, variances, nodes, is_open, True, jumps_of(model, unbumped, variances, nodes, is_open, level))
        )
        self._drift = -float(model.convexity(np.ones(1))[0])
        at_forward = np.eye(1, len(nodes), int(np.abs(nodes).argmin()))
        self.held = held_from(np.outer(todays_weights(variances, unbumped.terms.v0, model.terms.v0), at_forward)[None])
        self.now = filled_part(self.held[0, VALUES], len(variances), len(nodes))
        """By variance and price."""

    def advance(self, lengths: Array, mesh: Mesh | None = None, middles: Array = NO_MIDDLES) -> None:
        """Takes steps of these lengths, on its own mesh or on a levered one."""
        ratios, nothing = np.append(0.0, lengths[1:] / lengths[:-1]), np.zeros(len(lengths))
        steps = DifferenceSteps(lengths, ratios, nothing + self._drift, nothing, nothing[:0], nothing[:0])
        march(self.held, mesh or self.mesh, steps, 0, len(lengths), middles)
