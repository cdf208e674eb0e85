"""The transforms of the price at several expiries, with their slopes. Each serves all the strikes of its expiry."""

from typing import Any

import numpy as np

from saltus.methods.transform.fourier import heston_table
from saltus.methods.transform.fourier.shared_contour import Nodes, Transforms
from saltus.models.bates import Bates
from saltus.models.heston import Heston
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual, slopes_of, value_of

DURATION = "duration"
"""The name, in `wrt`, of the time on the model's clock until an option's expiry."""

IN_FORWARD, TWICE_IN_FORWARD = "F·∂/∂F", "F²·∂²/∂F²"
"""The names, in `wrt`, of the first and the second derivative in an option's forward F."""


def _stacked(number: Number, count: int) -> Array:
    """Returns a row for a Dual's values, and one for each of its slopes."""
    return np.vstack([value_of(number), slopes_of(number, count).T])


def _levy_rows(model: Levy[Any], s: Array, durations: Array, parameters: list[str]) -> Array:
    """Returns the cumulant, its slope in each parameter, and its slope in the duration, at each duration and each s."""
    exponents = _stacked(model.differentiated(durations, parameters)[0].exponent(s), len(parameters))
    by_duration = np.broadcast_to(exponents[0], (1, len(durations), len(s)))
    return np.concatenate([exponents[:, None] * durations[:, None], by_duration])


def _heston_rows(model: Heston | Bates, s: Array, durations: Array, parameters: list[str]) -> Array:
    """Returns what `_levy_rows` does, from a kernel with hand-derived slopes, ten times as fast as dual numbers."""
    terms = (getattr(model.terms, name) for name in heston_table.PARAMETERS)
    diffusion = heston_table.cumulants(s, durations, bool(parameters), *terms)
    row_of = {name: row for row, name in enumerate(heston_table.PARAMETERS, start=2)}
    rows: Array = diffusion[[0, *(row_of.get(name, 0) for name in parameters), 1]]
    if isinstance(model, Bates):
        rows[[row for row, name in enumerate(parameters, start=1) if name not in row_of]] = 0.0
        jumps = _stacked(model.differentiated(durations, parameters)[0].jump_exponent(s), len(parameters))
        rows[:-1] += jumps[:, None] * durations[:, None]
        rows[-1] += jumps[0]
    return rows


def _any_rows(model: TransformModel[Any], s: Array, durations: Array, parameters: list[str]) -> Array:
    """Returns what `_levy_rows` does, for any model, by dual numbers."""
    dual = model.differentiated(durations, [*parameters, DURATION])[0]
    steps = Dual(np.repeat(durations, len(s))[None], np.eye(len(parameters) + 1)[-1])
    cumulant = dual.cumulant(np.tile(s, len(durations))[None], steps)
    return _stacked(cumulant, len(parameters) + 1).reshape(-1, len(durations), len(s))


def transforms_of(model: TransformModel[Any], durations: Array, wrt: tuple[str, ...], nodes: Nodes) -> Transforms:
    """Returns the transforms whose outputs are an option's value and its slope in each of `wrt`, at a fixed forward."""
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
    table = np.empty((1 + len(wrt), len(durations), len(nodes.s), 2, nodes.s.shape[1]))
    for own, row in zip(table, [rows[0], *(row_of[name] for name in wrt)], strict=True):
        on_contour = row[..., :-1].reshape(*row.shape[:-1], *nodes.s.shape)
        own[..., 0, :], own[..., 1, :] = on_contour.real, on_contour.imag
    at_one = np.tile([1.0, *(name == IN_FORWARD for name in wrt)], (len(durations), 1))
    return Transforms(nodes, table, rows[0, :, -1].real, at_one)
