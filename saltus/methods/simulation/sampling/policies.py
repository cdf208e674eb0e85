"""When a party ends a script: by regression on paths of its own (Longstaff and Schwartz 2001).

Going back from the last choice, what going on has paid is regressed on the price, the market's other signals and
the script's state, by a polynomial in each of some cells of the price. The policy is never the best, so a holder's right is
valued too low and an issuer's too. That bias is measured against a policy that is far poorer.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from saltus.claims.program_payoff import ProgramPayoff
from saltus.methods.core.problem import PRICE, Goal
from saltus.numerics.arrays import Array
from saltus.polling import poll
from saltus.programs.kernel import going_on
from saltus.programs.operations import PAID, Code
from saltus.programs.tape import DATE, FIRST_SIGNAL, ROW, A, B, Policy, tape_of

MOST_REFINEMENTS = 2
"""Each trains on four times the paths, in twice the cells."""

_PATHS_FOR_A_BASIS_POINT = 2**17  # the loss to noise falls as one over the paths
_LEAST_PATHS, _MOST_FIRST_PATHS = 2**12, 2**18
_MOST_FIRST_NANOSECONDS, _OF_TIME_LIMIT, _NANOSECONDS_A_CHOICE = 2e9, 0.2, 200
_MOST_KEPT = 2**26  # numbers, of four bytes each
_FEWER = 4  # the poorer policy has so many times fewer paths

_PATHS_A_CELL_AND_TERM = 100  # at the least
_CELLS, _MOST_TERMS = 12, 36
_PATHS_FOR_RANGES = 2**14
_TRIMMED = 1e-3  # of a feature's values at each end, beyond which its polynomial stays flat
_RIDGE = 1e-9


_REACH, _AMOUNT, _LEFT, _FEATURES = range(4)


class TrainingBlock(NamedTuple):
    """Paths as a payoff reads them."""

    prices: Array
    signals: Array
    martingales: Array
    """On each date, something of mean 1 that moves with the price, to take up the noise of a regression."""


class TrainingPaths(NamedTuple):
    blocks: Callable[[int], Iterator[TrainingBlock]]
    """Yields at least so many paths."""
    signals: int
    nanoseconds: float
    """The modelled cost of a path."""


class _Sample(NamedTuple):
    """Paths on which no party ends the trade."""

    rows: Array
    """Axes: choice, row, path. The rows: whether it is reached, its amount, all that is paid after it, and the features."""
    martingales: Array
    """At each choice and on the last date."""


def _path_count(goal: Goal, refinement: int, rows: int, nanoseconds: float) -> int:
    """Returns how many paths to train on, given how many numbers each keeps and its modelled cost."""
    wanted = goal.paths or _PATHS_FOR_A_BASIS_POINT * 1e-4 * goal.notional / goal.tolerances[PRICE]
    paths = max(min(wanted, _MOST_FIRST_PATHS, _MOST_FIRST_NANOSECONDS / nanoseconds), _LEAST_PATHS) * 4**refinement
    in_time = max(_OF_TIME_LIMIT * 1e9 * (goal.max_seconds or math.inf) / nanoseconds, _LEAST_PATHS / _FEWER)
    return int(2 ** round(math.log2(min(paths, _MOST_KEPT / rows, in_time))))


def _sample(payoff: ProgramPayoff, training: TrainingPaths, paths: int) -> _Sample:
    tape, first_own = payoff.tape, _FEATURES + FIRST_SIGNAL + training.signals
    places = tape.places(Code.CHOOSE)
    dates, registers = tape.operations[places, DATE], [*tape.operations[places][:, [A, B]].T, PAID, *tape.features.T]
    rows = np.zeros((len(places), first_own + tape.features.shape[1], paths), np.float32)
    martingales, start = np.empty((len(places) + 1, paths), np.float32), 0
    for block in training.blocks(paths):
        value, held = payoff.watched(block.prices, places, registers)
        own, count, start = slice(start, start + len(value)), paths - start, start + len(value)
        held[:, _LEFT] = value - held[:, _LEFT]
        rows[:, :_FEATURES, own], rows[:, first_own:, own] = np.split(held[..., :count], [_FEATURES], 1)
        rows[:, _FEATURES + 1, own] = payoff.read(block.prices)[tape.operations[places, ROW], :count]
        for row, signal in enumerate(block.signals, _FEATURES + FIRST_SIGNAL):
            rows[:, row, own] = signal[dates, :count]
        martingales[:, own] = block.martingales[np.append(dates, -1), :count]
    return _Sample(rows, martingales)


def _terms(features: Array, is_coarse: bool) -> Array:
    """Returns the products of up to three features, the simplest first. A poorer policy lacks the highest degree."""
    some = np.nan_to_num(features[:, :, :_LEAST_PATHS])
    varying = np.flatnonzero(np.ptp(some, axis=2).any(0)).tolist()
    flags = {row for row in varying if np.isin(some[:, row], (0, 1)).all()}
    products = [
        term
        for term in combinations_with_replacement([0, *varying], 3)
        if all(term.count(flag) < 2 for flag in flags)  # a flag's square is itself
    ]
    terms = sorted(products, key=lambda term: (-term.count(0), term[::-1]))[: max(_MOST_TERMS, 2 * len(varying))]
    least_ones = min(terms[-1].count(0) + is_coarse, 2)
    return np.array([term for term in terms if term.count(0) >= least_ones])


def _least_squares(basis: Array, values: Array) -> Array:
    """Returns the coefficients of the rows, of which the first is all ones. Some may be constant, or alike."""
    means = basis.mean(1)
    centred = basis[1:] - means[1:, None]
    products = np.einsum("ip,jp->ij", centred, centred)
    sizes = np.sqrt(np.diag(products)) + _RIDGE * len(values) ** 0.5
    scaled = products / np.outer(sizes, sizes) + _RIDGE * np.eye(len(sizes))
    slopes = np.linalg.solve(scaled, np.einsum("ip,p->i", centred, values - values.mean()) / sizes) / sizes
    return np.append(values.mean() - (slopes * means[1:]).sum(), slopes)


def _fit(policy: Policy, choice: int, features: Array, worth: Array, gains: Array) -> None:
    """Fills in one choice's part of the policy. `gains` have a mean of 0 and move with the worth, so they take up its noise."""
    cells, terms = policy.coefficients.shape[2], policy.terms
    low, high = np.quantile(features[:, :_PATHS_FOR_RANGES], [_TRIMMED, 1 - _TRIMMED], axis=1)
    low, high = (np.where(high > low, own, whole) for own, whole in ((low, features.min(1)), (high, features.max(1))))
    policy.scales[choice] = np.column_stack([(low + high) / 2, 2 / np.where(high > low, high - low, np.inf)])
    policy.bounds[choice] = worth.min(), worth.max()
    filled = min(max(len(worth) // (_PATHS_A_CELL_AND_TERM * len(terms)), 1), cells)
    policy.edges[choice, : filled - 1] = np.quantile(features[1, :_PATHS_FOR_RANGES], np.arange(1, filled) / filled)
    cell_of = np.searchsorted(policy.edges[choice], features[1]).astype(np.uint8)
    scaled = np.clip((features - policy.scales[choice, :, :1]) * policy.scales[choice, :, 1:], -1, 1)
    scaled[0] = 1.0
    by_cell = np.split(np.argsort(cell_of, kind="stable"), np.bincount(cell_of).cumsum()[:-1])
    for cell, own in enumerate(by_cell):
        if len(own):
            inputs = scaled[:, own]
            basis = np.vstack([inputs[terms].prod(1), gains[own], gains[own] * inputs[1]])
            policy.coefficients[choice, :, cell] = _least_squares(basis, worth[own])[: len(terms)]


def trained_policy(
    payoff: ProgramPayoff, training: TrainingPaths, goal: Goal, refinement: int, is_coarse: bool
) -> Policy:
    """Returns the policy of every choice in a payoff that has none yet, or else the poorer one."""
    places = payoff.tape.places(Code.CHOOSE)
    sides, compounding = tape_of(payoff.program).numbers[places, 0], payoff.tape.numbers[places, 1]
    refinement, rows = (
        min(refinement, MOST_REFINEMENTS),
        FIRST_SIGNAL + training.signals + payoff.tape.features.shape[1],
    )
    cost = training.nanoseconds + _NANOSECONDS_A_CHOICE * len(sides)
    paths = max(_path_count(goal, refinement, len(sides) * (_FEATURES + rows + 1), cost) // _FEWER**is_coarse, 1)
    sample = _sample(payoff, training, paths)
    terms, cells = _terms(sample.rows[:, _FEATURES:], is_coarse), _CELLS * 2**refinement // 2**is_coarse
    policy = Policy(
        edges=np.full((len(sides), cells - 1), np.inf),
        scales=np.zeros((len(sides), rows, 2)),
        terms=terms,
        coefficients=np.zeros((len(sides), len(terms), cells)),
        bounds=np.outer(sides * np.inf, [1, 1]),  # a choice that no path reaches is never taken
    )
    added, at_the_end = np.zeros(paths), sample.martingales[-1].copy()  # by the later choices, to what is paid
    for choice in reversed(range(len(sides))):
        poll()
        reached = np.flatnonzero(
            (sample.rows[choice, _REACH] > 0) & np.isfinite(sample.rows[choice, :_FEATURES].sum(0))
        )
        if not len(reached):
            continue
        own, now = np.nan_to_num(sample.rows[choice][:, reached].astype(float)), sample.martingales[choice, reached]
        gains = np.nan_to_num(np.divide(at_the_end[reached], now, out=np.ones(len(now)), where=now != 0) - 1.0)
        _fit(policy, choice, own[_FEATURES:], (own[_LEFT] + added[reached]) / compounding[choice], gains)
        ends = sides[choice] * (own[_AMOUNT] - going_on(policy, choice, own[_FEATURES:].copy(), len(reached))) > 0
        added[reached[ends]], at_the_end[reached[ends]] = (
            (compounding[choice] * own[_AMOUNT] - own[_LEFT])[ends],
            now[ends],
        )
    return policy
