"""Many options on one price each, on the shared contour. One transform serves all the strikes of an expiry."""

from typing import Any, NamedTuple

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.methods.common.forwards import Solution
from saltus.methods.transform.fourier import heston_table
from saltus.methods.transform.fourier.shared_contour import Integrals, Nodes, Quadrature
from saltus.models.bates import Bates
from saltus.models.heston import Heston
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual, slopes_of, value_of

DURATION = "duration"
"""Stands beside the parameters' names for the time that the model runs until an option's expiry."""

IN_FORWARD, TWICE_IN_FORWARD = "F·∂/∂F", "F²·∂²/∂F²"
"""And these for the derivatives in its forward."""


class Transforms(NamedTuple):
    """A model's cumulants at some expiries."""

    nodes: Nodes
    table: Array
    """Its axes are the output, the expiry, the bend and the node, as `Integrals` takes them."""
    convexities: Array
    in_forward: Array
    """For each output, what it makes of a multiple of the forward: 1 or 0."""


def _stacked(number: Number, count: int) -> Array:
    """Returns a row for a Dual's values, and one for each of its slopes."""
    return np.vstack([value_of(number), slopes_of(number, count).T])


def _levy_rows(model: Levy[Any], s: Array, durations: Array, parameters: list[str]) -> Array:
    """Returns the cumulant, its slope in each parameter, and its slope in the duration, at each duration and each s."""
    exponents = _stacked(model.differentiated(durations, parameters)[0].exponent(s), len(parameters))
    by_duration = np.broadcast_to(exponents[0], (1, len(durations), len(s)))
    return np.concatenate([exponents[:, None] * durations[:, None], by_duration])


def _heston_rows(model: Heston | Bates, s: Array, durations: Array, parameters: list[str]) -> Array:
    """The same, from a kernel that is differentiated by hand. It is ten times as fast as dual numbers are."""
    diffusion = heston_table.cumulants(s, durations, *(getattr(model.terms, name) for name in heston_table.PARAMETERS))
    row_of = {name: row for row, name in enumerate(heston_table.PARAMETERS, start=1)}
    rows: Array = diffusion[[0, *(row_of.get(name, 0) for name in parameters), -1]]
    if isinstance(model, Bates):
        rows[[row for row, name in enumerate(parameters, start=1) if name not in row_of]] = 0.0
        jumps = _stacked(model.differentiated(durations, parameters)[0].jump_exponent(s), len(parameters))
        rows[:-1] += jumps[:, None] * durations[:, None]
        rows[-1] += jumps[0]
    return rows


def _any_rows(model: TransformModel[Any], s: Array, durations: Array, parameters: list[str]) -> Array:
    """The same for any model."""
    moving = model.differentiated(durations, [*parameters, DURATION])[0]
    steps = Dual(np.repeat(durations, len(s))[None], np.eye(len(parameters) + 1)[-1])
    cumulant = moving.cumulant(np.tile(s, len(durations))[None], steps)
    return _stacked(cumulant, len(parameters) + 1).reshape(-1, len(durations), len(s))


def transforms_of(
    model: TransformModel[Any], durations: Array, wrt: tuple[str, ...], quadrature: Quadrature
) -> Transforms:
    """Returns what gives each option's value, and then its slope in each of `wrt`, with its forward held."""
    nodes = quadrature.nodes(model, float(durations.min()))
    s = np.append(nodes.s, 1.0)
    of_forward = {IN_FORWARD: s, TWICE_IN_FORWARD: s * (s - 1)}
    parameters = [name for name in wrt if name != DURATION and name not in of_forward]
    if isinstance(model, Levy):
        rows = _levy_rows(model, s, durations, parameters)
    elif isinstance(model, Heston | Bates) and model.terms.sigma_v > heston_table.LEAST_SIGMA_V:
        rows = _heston_rows(model, s, durations, parameters)
    else:
        rows = _any_rows(model, s, durations, parameters)
    if (in_convexity := rows[1:, :, -1:].real).any():  # the cumulant at 1 is the convexity
        rows[1:] -= in_convexity * s

    row_of = dict(zip([*parameters, DURATION], rows[1:], strict=True)) | of_forward
    table = np.empty((1 + len(wrt), len(durations), len(s) - 1), complex)
    for output, row in enumerate([rows[0], *(row_of[name] for name in wrt)]):
        table[output] = row[..., :-1]
    in_forward = np.array([1.0, *(name == IN_FORWARD for name in wrt)])
    return Transforms(nodes, table.reshape(*table.shape[:2], *nodes.s.shape), rows[0, :, -1].real, in_forward)


class Smiles:
    """Options, each on the price at one of some expiries."""

    def __init__(self, legs: StrikePayoff, expiry_of: Array) -> None:
        """The fields of `legs` are arrays. `expiry_of` has each option's place among the transforms' expiries."""
        self._integrals = Integrals(legs, expiry_of)
        self._expiry_of = expiry_of
        self._log_strikes = np.log(legs.strike)

    def solve(self, transforms: Transforms, log_forwards: Array) -> Solution:
        """Returns a row for each option, in money of its payment time, and a column for each output."""
        forward_moneyness = log_forwards - self._log_strikes
        log_moneyness = forward_moneyness - transforms.convexities[self._expiry_of]
        at_one = np.exp(forward_moneyness)[:, None] * transforms.in_forward
        return self._integrals.solve(transforms.nodes, transforms.table, log_moneyness, at_one)
