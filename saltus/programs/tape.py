"""A program as the arrays that the kernel reads, with every operation of every date in order."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.programs.operations import ALIVE, Code, Program, Routine

CODE, OUT, A, B, C, DATE, WAITS, FOLDS, CHOICE, ROW = range(10)
"""The columns of `Tape.operations`. WAITS is 1 where cash waits for the payment time, FOLDS where the run only takes a
price or a level into one variable, and CHOICE counts the choices before. ROW is the row of the prices that is read.
Of a payment, it is the row of the gradient that takes the slope in the log of its discount factor, or NO_ROW."""

NO_ROW = -1

FIRST_SIGNAL = 2
"""The rows that a policy reads are 1, the price, the market's other *signals*, and then the choice's own features."""

_KEPT_TAPES = 16  # every bumped world of a simulation has the same


class Tape(NamedTuple):
    operations: Array
    numbers: Array
    """Three for each operation. Of a condition, the last two are where its band starts and one over its width, or 0."""
    run_starts: Array
    """Where each run's operations start, and where the last one's end."""
    features: Array
    """For each choice, the registers of its features. ALIVE fills a short row."""
    registers: Array
    """What each holds at the start."""
    state_size: int
    first_constant: int

    def places(self, *codes: Code) -> Array:
        """Returns where the operations of these kinds are."""
        return np.flatnonzero(np.isin(self.operations[:, CODE], codes))


class Bands(NamedTuple):
    """For each condition on the tape, the band of its margin over which its weight rises from 0 to 1."""

    edges: Array
    is_narrow: Array
    """Whether the margin is continuous, so that the band is a bias. If not, it spans the gap between two of its values."""

    def scaled(self, factor: float) -> Array:
        """Returns the edges, with each narrow band so many times as wide."""
        return np.where(self.is_narrow[:, None], factor * self.edges, self.edges)


class Policy(NamedTuple):
    """What going on is worth at each choice, in money of its date: in each of some cells of the price, a polynomial in the features."""

    edges: Array
    """Axes: choice, edge between two cells."""
    scales: Array
    """Axes: choice, feature, and then the middle of its range and one over half of that."""
    terms: Array
    """For each term, the three features of which it is the product."""
    coefficients: Array
    """Axes: choice, term, cell."""
    bounds: Array
    """For each choice, the least and the most that going on was ever seen to pay."""


NO_POLICY = Policy(np.empty((0, 0)), np.empty((0, 0, 2)), np.empty((0, 3), int), np.empty((0, 0, 0)), np.empty((0, 2)))
"""No party ever ends the trade. A CHOOSE operation then loads its first number, which must be 0."""


_FOLDED = {(Code.PRICE, Code.ADD), *product((Code.ABOVE, Code.BELOW), (Code.BOTH, Code.EITHER))}


def _folds(routine: Routine) -> bool:
    """Returns whether it is a plain sum, knock-in or knock-out. Those are the events that most often run every day."""
    if len(routine.operations) != 3:
        return False
    read, combine, store = routine.operations
    is_in_place = (
        store.code is Code.STORE and store.a == combine.out and {combine.a, combine.b} == {read.out, store.out}
    )
    return is_in_place and (read.code, combine.code) in _FOLDED


def _tables(routine: Routine, registers: int, width: int, last_date: int) -> tuple[Array, Array, Array]:
    """Returns the operations, their numbers and their features. Axes: date, operation, column."""
    shape = len(routine.dates), len(routine.operations)
    operations, numbers = np.zeros((*shape, ROW + 1), np.int32), np.zeros((*shape, 3))
    features = np.full((*shape, width), ALIVE, np.int32)
    operations[:, :, DATE] = routine.dates[:, None]
    operations[:, :, WAITS] = (routine.dates[:, None] == last_date) & (not routine.pays_at_once)
    operations[:, :, FOLDS] = _folds(routine)
    for place, each in enumerate(routine.operations):
        operations[:, place, :DATE] = each.code, *(own % registers for own in (each.out, each.a, each.b, each.c))
        numbers[:, place, 0] = (1.0 if each.or_equal else -1.0) if each.code is Code.GREATER else each.number
        operations[:, place, ROW] = NO_ROW if each.code is Code.PAY else each.price * (last_date + 1) + routine.dates
        features[:, place, : len(each.features)] = each.features
    return operations, numbers, features


@lru_cache(_KEPT_TAPES)
def tape_of(program: Program) -> Tape:
    """Returns the tape with each operation's own number first, and nothing yet of the market."""
    registers = np.array(program.state + program.scratch)
    width = max(len(each.features) for routine in program.routines for each in routine.operations)
    tables = zip(
        *(_tables(routine, len(registers), width, program.date_count - 1) for routine in program.routines), strict=True
    )
    operations, numbers, features = (np.concatenate([np.concatenate(each) for each in own]) for own in tables)
    order = np.argsort(operations[:, DATE], kind="stable")
    operations, is_choice = operations[order], operations[order, CODE] == Code.CHOOSE
    operations[:, CHOICE] = is_choice.cumsum() - is_choice
    run_starts = np.cumsum([0, *(len(run.routine.operations) for run in program.runs())])
    first_constant = len(registers) - len(program.constants)
    return Tape(
        operations,
        numbers[order],
        run_starts,
        features[order[is_choice]],
        registers,
        len(program.state),
        first_constant,
    )
