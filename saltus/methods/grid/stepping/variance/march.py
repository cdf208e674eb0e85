"""The steps of one stage, by the modified Craig–Sneyd scheme (in 't Hout and Welfert 2009).

Jumps are explicit, by Adams and Bashforth's rule (in 't Hout and Toivanen 2018). Exercise is inside each step, by Ikonen
and Toivanen's (2004) splitting: a multiplier holds the rate at which waiting loses money where the holder exercises.
"""

from typing import NamedTuple

import numpy as np

from saltus.methods.grid.stepping.difference_steps import DifferenceSteps
from saltus.methods.grid.stepping.variance.jumps import Jumps, set_landings
from saltus.methods.grid.stepping.variance.operators import (
    Generator,
    Multiples,
    Solves,
    add_and_solve,
    factorise,
    room_for_solves,
    transposed,
)
from saltus.methods.grid.stepping.variance.sheets import FIRST_ROW
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import larger

_IMPLICIT = 1 / 3  # the least share that is stable at any correlation, and the most accurate
_SAME = 1e-11  # relative. DifferenceSteps that differ by less differ only by rounding, and share their factors
_ABOVE_SUBNORMAL = 1e-200  # added to each change, since a solve that decays into the subnormals slows the loop

VALUES, MULTIPLIERS, LAST_GAINS = range(3)
"""The sheets that are held from step to step."""


class Mesh(NamedTuple):
    """The model on one axis of prices, and the room in which it takes a step."""

    rows: int
    """How many variances there are."""
    growth: Array
    """exp(x) at the nodes."""
    inside: Array
    """0 on a barrier and in a spare column, and 1 elsewhere."""
    generator: Generator
    jumps: Jumps
    solves: Solves
    change: Array
    predicted: Array
    """Two sheets."""


def reversed_steps(steps: DifferenceSteps, is_step: Array) -> DifferenceSteps:
    """Returns steps with no source and no exercise in the opposite order."""
    lengths = (steps.lengths * is_step)[::-1].copy()
    before = np.append(0.0, lengths[:-1])
    ratios = np.divide(lengths, before, out=np.zeros(len(lengths)), where=before > 0)
    return steps._replace(lengths=lengths, ratios=ratios, drifts=steps.drifts[::-1].copy())


def transposed_mesh(mesh: Mesh) -> Mesh:
    """Returns the mesh that moves the values' weights."""
    jumps = mesh.jumps._replace(
        to_targets=mesh.jumps.to_nodes.transposed(),
        to_nodes=mesh.jumps.to_targets.transposed(),
        rises=mesh.jumps.rises._replace(is_transposed=True),
    )
    return mesh._replace(generator=transposed(mesh.generator), jumps=jumps, solves=room_for_solves(*mesh.change.shape))


@inline
def _start_change(held: Array, mesh: Mesh, steps: DifferenceSteps, step: int) -> None:
    """Sets the change to what the source, the exercise and the jumps add in a step."""
    length, inside, intensity = steps.lengths[step], mesh.inside, mesh.jumps.intensity
    source, lead = steps.sources[step] + _ABOVE_SUBNORMAL, steps.ratios[step] / 2
    if intensity:
        set_landings(mesh.predicted, held[VALUES], mesh.jumps)
    for row in range(FIRST_ROW, len(mesh.change) - FIRST_ROW):
        change, multiplier = mesh.change[row], held[MULTIPLIERS, row]
        for node in range(len(inside)):
            change[node] = source * inside[node]
        if len(steps.cash):
            for node in range(len(inside)):
                change[node] += length * multiplier[node]
        if intensity:
            own, landing, last_gain = held[VALUES, row], mesh.predicted[row], held[LAST_GAINS, row]
            for node in range(len(inside)):
                gain = landing[node] - intensity * own[node]
                change[node] += length * inside[node] * (gain + lead * (gain - last_gain[node]))
                last_gain[node] = gain


@inline
def _foresee(held: Array, mesh: Mesh, payoff: Array, length: float) -> None:
    """Moves the multipliers to what the first half of a step predicts. If they lagged a step, the error would be first order."""
    for row in range(FIRST_ROW, FIRST_ROW + mesh.rows):
        own, multiplier, rise, change = held[VALUES, row], held[MULTIPLIERS, row], mesh.predicted[row], mesh.change[row]
        for node in range(len(payoff)):
            more = larger(payoff[node] - own[node] - rise[node], -length * multiplier[node])
            change[node] += more
            multiplier[node] += more * (1 / length)


@inline
def _exercise(held: Array, mesh: Mesh, payoff: Array, length: float) -> None:
    """Ends a step in which the holder may exercise."""
    for row in range(FIRST_ROW, FIRST_ROW + mesh.rows):
        own, multiplier, rise = held[VALUES, row], held[MULTIPLIERS, row], mesh.change[row]
        for node in range(len(payoff)):
            waited = own[node] + rise[node] - length * multiplier[node]
            own[node] = larger(waited, payoff[node])
            multiplier[node] = (own[node] - waited) * (1 / length)


@kernel
def march(held: Array, mesh: Mesh, steps: DifferenceSteps, first: int, stop: int, middles: Array) -> None:
    """Takes the steps from `first` up to `stop`. The axes of `held` are the state, what is held, and a sheet's two.

    Unless `middles` is empty, it gets each state's values half-way through each step, which must have no exercise.
    """
    solves, change, payoff = mesh.solves, mesh.change.reshape(-1), np.empty(len(mesh.growth))
    for step in range(first, stop):
        length, drift = steps.lengths[step], steps.drifts[step]
        if not (abs(solves.made_for[0] - drift) < _SAME and abs(solves.made_for[1] / (_IMPLICIT * length) - 1) < _SAME):
            factorise(solves, mesh.generator, drift, _IMPLICIT * length)
        for node in range(len(payoff) if len(steps.cash) else 0):
            payoff[node] = steps.cash[step] + steps.units[step] * mesh.growth[node]
        predicting = Multiples(drift, length, length)
        correcting = Multiples(drift, length / 2, (0.5 - _IMPLICIT) * length)
        for state in range(len(held)):
            own = held[state]
            _start_change(own, mesh, steps, step)
            for half in range(2):  # a loop, so that the solves are compiled once
                out, values = (mesh.change, mesh.predicted) if half else (mesh.predicted, own[VALUES])
                add_and_solve(out, mesh.change, values, mesh.generator, solves, correcting if half else predicting)
                if len(steps.cash) and half:
                    _exercise(own, mesh, payoff, length)
                elif len(steps.cash):
                    _foresee(own, mesh, payoff, length)
            flat = own[VALUES].reshape(-1)
            if len(middles):
                middle = middles[step - first, state].reshape(-1)
                for place in range(len(flat)):
                    middle[place] = flat[place] + change[place] / 2
            if not len(steps.cash):
                for place in range(len(flat)):
                    flat[place] += change[place]
