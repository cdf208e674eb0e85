"""The payoff of a program, on a block of paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from saltus.claims.drops_payoff import dropped, in_modelled_prices
from saltus.claims.payoff import PathPayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.kernel import run_tape
from saltus.programs.operations import CONDITIONS, Code, Program
from saltus.programs.tape import CODE, DATE, FOLDS, NO_POLICY, ROW, WAITS, Policy, Tape, tape_of

_NO_WATCHES = np.empty((0, 2), int)
NO_SIGNALS = np.empty((0, 0, 0))


def _compounded(tape: Tape, log_on_dates: Array, log_at_payment: float) -> Tape:
    """Returns the tape with new numbers, in which each payment and choice has the worth of one unit of its cash."""
    numbers, payments, choices = tape.numbers.copy(), tape.places(Code.PAY), tape.places(Code.CHOOSE)
    worth = np.exp(np.where(tape.operations[:, WAITS], log_at_payment, log_on_dates[tape.operations[:, DATE]]))
    numbers[payments, 0], numbers[choices, 1] = worth[payments], worth[choices]
    return tape._replace(numbers=numbers)


@dataclass(frozen=True, eq=False)
class ProgramPayoff(PathPayoff):
    """As it is made, its conditions are sharp, and no party ends the trade."""

    program: Program
    sharp: Tape
    """The program in one market: `on_log_prices` or `on_levels` gives it."""
    cash: Array = field(default_factory=lambda: np.empty(0))
    """By which the price drops on each date, if it is given modelled prices."""
    bands: Array | None = None
    """For each condition on the tape, the two margins between which it is blended."""
    policy: Policy = NO_POLICY
    signals: Array = field(default_factory=lambda: NO_SIGNALS)
    """What a policy reads of one block of paths besides the price, by signal, date and path."""

    @property
    def uses_quick_exp(self) -> bool:  # type: ignore[override]
        return self.program.has(Code.PRICE)

    @classmethod
    def on_log_prices(cls, program: Program, timeline: Timeline, reads_price_map: bool) -> Self:
        """Returns the payoff of one underlying's log prices: the modelled ones if it reads the price map, else its own."""
        tape = _compounded(tape_of(program), timeline.log_compounding, 0.0)
        numbers, dates = tape.numbers, tape.operations[:, DATE]
        price_map = timeline.price_map if reads_price_map else timeline.price_map.scaled(0.0)
        levels, prices = tape.places(Code.ABOVE, Code.BELOW), tape.places(Code.PRICE, Code.LOG_PRICE)
        numbers[levels, 0] = price_map[dates[levels]].log_modelled(numbers[levels, 0])
        numbers[prices, 1] = price_map[dates[prices]].prices(0.0)
        return cls(program, tape, timeline.cash)

    @classmethod
    def on_levels(cls, program: Program, places: Array, log_discounts: Array, paying: Array) -> Self:
        """Returns the payoff of a block that has a basket's level on each of some dates, and then each named price.

        `places` are the program's own dates among those. `log_discounts` has one for each date and one for the payment
        time. The gradient has more rows than the block: the slopes in those that are at the places `paying`.
        """
        tape, dates = tape_of(program), len(log_discounts) - 1
        operations, code = tape.operations.copy(), tape.operations[:, CODE]
        operations[:, DATE] = places[operations[:, DATE]]
        operations[:, ROW] = tape.operations[:, ROW] // program.date_count * dates + operations[:, DATE]
        paid_at = np.where(operations[:, WAITS], dates, operations[:, DATE])[code == Code.PAY]
        operations[code == Code.PAY, ROW] = (1 + len(program.names)) * dates + np.searchsorted(paying, paid_at)
        operations[code == Code.PRICE, CODE], operations[code == Code.LOG_PRICE, CODE] = Code.LEVEL, Code.LOG_LEVEL
        operations[code == Code.PRICE, FOLDS] = False  # a run is folded by its first operation
        return cls(program, _compounded(tape._replace(operations=operations), log_discounts[:-1], log_discounts[-1]))

    @cached_property
    def tape(self) -> Tape:
        tape, numbers = self.sharp, self.sharp.numbers.copy()
        numbers[tape.places(Code.CHOOSE), 0] *= self.policy is not NO_POLICY
        if self.bands is not None:
            numbers[tape.places(*CONDITIONS), 1:] = np.column_stack([self.bands[:, 0], 1 / np.diff(self.bands)])
        return tape._replace(numbers=numbers)

    def given(self, variances: Array) -> Self:
        return self if self.policy is NO_POLICY else self.seeing(np.sqrt(variances)[None])

    def seeing(self, signals: Array) -> Self:
        """Returns it for one block, of which its policy reads these signals."""
        payoff = replace(self, signals=signals)
        vars(payoff)["tape"] = self.tape
        return payoff

    def value(self, log_prices: Array) -> Array:
        return self._run(log_prices, _NO_WATCHES, goes_back=False)[0]

    def gradient(self, log_prices: Array) -> Array:
        return self.value_and_gradient(log_prices)[1]

    def value_and_gradient(self, log_prices: Array) -> tuple[Array, Array]:
        return self._run(log_prices, _NO_WATCHES, goes_back=True)[:2]

    def watched(self, log_prices: Array, places: Array, registers: Sequence[Array | int]) -> tuple[Array, Array]:
        """Returns the value, and what registers hold as the operations at these rising places start.

        Each of `registers` is one, or one for each place. The axes of what they hold are the place, those, and the path.
        """
        watches = np.empty((len(places), len(registers), 2), int)
        watches[:, :, 0] = places[:, None]
        for column, register in enumerate(registers):
            watches[:, column, 1] = register
        value, _, records = self._run(log_prices, watches.reshape(-1, 2), goes_back=False)
        return value, records.reshape(len(places), len(registers), len(value))

    def _run(self, log_prices: Array, watches: Array, goes_back: bool) -> tuple[Array, Array, Array]:
        block = np.ascontiguousarray(log_prices)
        value, gradient, records = run_tape(self.tape, self.read(block), self.signals, self.policy, watches, goes_back)
        return value, in_modelled_prices(gradient, block, self.cash) if goes_back else gradient, records

    def read(self, log_prices: Array) -> Array:
        """Returns the block that its tape reads."""
        block: Array = dropped(log_prices, self.cash) if self.cash.any() else log_prices
        return block
