"""Runs a program on one path, with no Numba: on the past closes, or to learn how it behaves."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from saltus.numerics.arrays import Number
from saltus.programs.operations import PAID, TIE, Code, Operation, Program, Run

ARITHMETIC: dict[Code, Callable[..., Any]] = {
    Code.ADD: operator.add,
    Code.SUBTRACT: operator.sub,
    Code.MULTIPLY: operator.mul,
    Code.DIVIDE: np.divide,
    Code.POWER: np.power,
    Code.MIN: np.minimum,
    Code.MAX: np.maximum,
    Code.ABS: lambda a, _: abs(a),
    Code.EXP: lambda a, _: np.exp(a),
    Code.LOG: lambda a, _: np.log(a),
    Code.SQRT: lambda a, _: np.sqrt(a),
}
"""Each takes two numbers, or arrays of them."""


def is_greater(a: Number, b: Number, or_equal: bool) -> Number:
    """Returns whether a > b, where numbers within `TIE` of each other are equal."""
    return a >= b - TIE * abs(b) if or_equal else a > b + TIE * abs(b)


class Right(NamedTuple):
    """A party's right to end the trade."""

    side: float
    """HOLDER or ISSUER."""
    amount: float
    """All that the register PAID would then hold."""
    deltas: tuple[tuple[str, float], ...] = ()
    """The amount's slope in each underlying's spot, by name, unless today's close has fixed it."""


class Interpreter:
    """Holds one path's registers. No party ends the trade: their rights are only listed. NumPy's warnings must be off."""

    def __init__(self, program: Program, state: tuple[float, ...] | None = None) -> None:
        self._state_size = len(program.state)
        self.registers: list[Any] = [*(state or program.state), *program.scratch]
        self.rights: list[Right] = []

    @property
    def state(self) -> tuple[Any, ...]:
        return tuple(self.registers[: self._state_size])

    def run(self, run: Run, price: Any, named: Sequence[float] = ()) -> None:
        """Runs one routine on one date. `named` has the price of each of the program's names, unless all are `price`."""
        registers = self.registers
        for each in run.routine.operations:
            number = each.number if isinstance(each.number, float) else float(each.number[run.rank])
            own = named[each.price - 1] if named and each.price else price
            registers[each.out] = self.result(each, registers[each.a], registers[each.b], number, own)

    def result(self, operation: Operation, a: Any, b: Any, number: float, price: Any) -> Any:
        """Returns what one operation gives."""
        match operation.code:
            case Code.ABOVE:
                return self.weight(price, number, operation.or_equal)
            case Code.BELOW:
                return 1 - self.weight(price, number, not operation.or_equal)
            case Code.GREATER:
                return self.weight(a, b, operation.or_equal)
            case Code.STORE:
                return a
            case Code.BOTH:
                return a and a * b
            case Code.EITHER:
                return a if a == 1 else a + b
            case Code.LOAD:
                return number
            case Code.PRICE:
                return self.arithmetic(Code.MULTIPLY, number, price)
            case Code.LOG_PRICE:
                return self.arithmetic(Code.LOG, price, price)
            case Code.SELECT:
                weight = self.registers[operation.c]
                return a if weight == 1 else b if weight == 0 else math.nan
            case Code.WEIGHT:
                return a and self.arithmetic(Code.MULTIPLY, a, b)
            case Code.PAY:
                paid = a and self.arithmetic(Code.MULTIPLY, a, b)
                self.registers[PAID] = self.arithmetic(Code.ADD, self.registers[PAID], paid)
                return paid
            case Code.CHOOSE:
                if a:
                    amount = self.arithmetic(Code.MULTIPLY, a, b)
                    self.rights.append(Right(number, self.arithmetic(Code.ADD, self.registers[PAID], amount)))
                return 0.0
        return self.arithmetic(operation.code, a, b)

    def arithmetic(self, code: Code, a: Any, b: Any) -> Any:
        return float(ARITHMETIC[code](a, b))

    def weight(self, a: Any, b: Any, or_equal: bool) -> float:
        return math.nan if math.isnan(a - b) else float(is_greater(a, b, or_equal))
