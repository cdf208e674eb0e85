"""The payoff of a program, on a block of paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from saltus.claims.payoff import PathPayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.kernel import run_tape
from saltus.programs.operations import CONDITIONS, Code, Program
from saltus.programs.tape import DATE, NO_POLICY, WAITS, Policy, Tape, tape_of

_NO_WATCHES = np.empty((0, 2), int)
_NO_VARIANCES = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class ProgramPayoff(PathPayoff):
    """As it is made, its conditions are sharp, and no party ends the trade."""

    program: Program
    timeline: Timeline
    reads_price_map: bool
    """If not, it is given the log of the price itself."""
    bands: Array | None = None
    """For each condition on the tape, the two margins between which it is blended."""
    policy: Policy = NO_POLICY
    variances: Array = field(default_factory=lambda: _NO_VARIANCES)

    @property
    def uses_quick_exp(self) -> bool:  # type: ignore[override]
        return self.program.has(Code.PRICE)

    @cached_property
    def tape(self) -> Tape:
        tape = tape_of(self.program)
        numbers, dates, price_map = tape.numbers.copy(), tape.operations[:, DATE], self.timeline.price_map
        price_map = price_map if self.reads_price_map else price_map.scaled(0.0)
        levels, prices = tape.places(Code.ABOVE, Code.BELOW), tape.places(Code.PRICE, Code.LOG_PRICE)
        numbers[levels, 0] = price_map[dates[levels]].log_modelled(numbers[levels, 0])
        numbers[prices, 1] = price_map[dates[prices]].prices(0.0)
        payments, choices = tape.places(Code.PAY), tape.places(Code.CHOOSE)
        compounding = np.where(tape.operations[:, WAITS], 1.0, np.exp(self.timeline.log_compounding)[dates])
        numbers[payments, 0], numbers[choices, 1] = compounding[payments], compounding[choices]
        numbers[choices, 0] *= self.policy is not NO_POLICY
        if self.bands is not None:
            numbers[tape.places(*CONDITIONS), 1:] = np.column_stack([self.bands[:, 0], 1 / np.diff(self.bands)])
        return tape._replace(numbers=numbers)

    def given(self, variances: Array) -> Self:
        if self.policy is NO_POLICY:
            return self
        payoff = replace(self, variances=variances)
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
        return run_tape(self.tape, np.ascontiguousarray(log_prices), self.variances, self.policy, watches, goes_back)
