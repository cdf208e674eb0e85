"""Writes a routine's operations. What is known before the paths are is worked out here, and nothing is written twice."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

import numpy as np

from saltus.numerics.arrays import Array
from saltus.programs.interpreter import ARITHMETIC, is_greater
from saltus.programs.operations import ALIVE, Code, Operation

_MOST_MULTIPLIED = 16  # a whole power up to this is taken by multiplying


@dataclass(frozen=True)
class Register:
    number: int
    is_flag: bool = False
    """Whether it is a weight: only ever 0 or 1, unless it is blended."""


@dataclass(frozen=True, eq=False)
class ScaledPrice:
    """A positive multiple of the price. It is computed only if it is needed for more than a comparison with a level."""

    scale: "Known"
    price: int = 0
    """As an operation has it."""


Known: TypeAlias = float | Array
"""One number, or an array with one for each of the routine's dates."""

Value: TypeAlias = Known | Register | ScaledPrice


class DatesDiffer(Exception):
    """A condition that is known beforehand is true on only some of the dates, so those need a routine of their own."""

    def __init__(self, is_true: Array) -> None:
        super().__init__()
        self.is_true = is_true


def is_known(value: Value) -> TypeGuard[Known]:
    return not isinstance(value, Register | ScaledPrice)


def is_exactly(value: Value, number: float) -> bool:
    return isinstance(value, float) and value == number


def is_flag(value: Value) -> bool:
    return value.is_flag if isinstance(value, Register) else is_exactly(value, 0) or is_exactly(value, 1)


def _is_scale(value: Value) -> TypeGuard[Known]:
    return is_known(value) and bool(np.all((value > 1e-100) & (value < 1e100)))


def simplest(known: Known) -> Known:
    """Returns one number, if every date has the same."""
    first = float(np.ravel(known)[0])
    return first if not np.ndim(known) or np.all(known == first) else known


class Emitter:
    """Each method returns the value of an expression, after writing the operations that it needs."""

    def __init__(self, first_register: int, constants: dict[float, int]) -> None:
        """`constants` gives the register of each that the program has, and gains any new one."""
        self.operations: list[Operation] = []
        self._next = first_register
        self._constants = constants
        self._written: dict[Hashable, int] = {}
        self._extremes: dict[Register, tuple[Code, Value, Value]] = {}

    def register(self, value: Value) -> int:
        """Returns a register that holds the value."""
        if isinstance(value, Register):
            return value.number
        if isinstance(value, ScaledPrice):
            return self.write(Code.PRICE, number=value.scale, price=value.price).number
        if isinstance(value, float):
            return self._constants.setdefault(value, -1 - len(self._constants))
        return self.write(Code.LOAD, number=value).number

    def write(
        self,
        code: Code,
        *operands: Value,
        number: Known = 0.0,
        or_equal: bool = False,
        is_flag: bool = False,
        price: int = 0,
    ) -> Register:
        registers = tuple(map(self.register, operands))
        key = code, registers, np.asarray(number).tobytes(), or_equal, price
        if key not in self._written:
            a, b, c = (*registers, ALIVE, ALIVE, ALIVE)[:3]
            self._written[key] = self.append(Operation(code, 0, a, b, c, number, or_equal, price=price))
        return Register(self._written[key], is_flag)

    def append(self, operation: Operation) -> int:
        """Writes an operation whether or not it has been already, and returns the new register of its result."""
        self.operations.append(operation._replace(out=self._next))
        self._next += 1
        return self._next - 1

    def arithmetic(self, code: Code, a: Value, b: Value = 0.0) -> Value:
        if is_known(a) and is_known(b):
            return simplest(ARITHMETIC[code](a, b))
        if code is Code.MULTIPLY and is_known(a):
            a, b = b, a
        if isinstance(a, ScaledPrice) and code in (Code.MULTIPLY, Code.DIVIDE) and _is_scale(b):
            scale = self.arithmetic(code, a.scale, b)
            if _is_scale(scale):
                return ScaledPrice(scale, a.price)
        if isinstance(a, ScaledPrice) and code is Code.LOG:
            log_price = self.write(Code.LOG_PRICE, price=a.price)
            return self.arithmetic(Code.ADD, log_price, self.arithmetic(Code.LOG, a.scale))
        if code is Code.POWER and isinstance(b, float) and b.is_integer() and 1 <= b <= _MOST_MULTIPLIED:
            return self._whole_power(a, int(b))
        if is_exactly(b, 0 if code in (Code.ADD, Code.SUBTRACT) else 1 if code is Code.MULTIPLY else np.nan):
            return a
        if code is Code.ADD and is_exactly(a, 0):
            return b
        if code not in (Code.MIN, Code.MAX):
            return self.write(code, a, b)
        extreme = self.write(code, a, b, is_flag=is_flag(a) and is_flag(b))
        if is_known(a) or is_known(b):
            self._extremes[extreme] = code, a, b
        return extreme

    def _whole_power(self, base: Value, power: int) -> Value:
        if power == 1:
            return base
        root = self._whole_power(base, power // 2)
        square = self.write(Code.MULTIPLY, root, root)
        return self.write(Code.MULTIPLY, square, base) if power % 2 else square

    # Weights.

    def greater(self, a: Value, b: Value, or_equal: bool) -> Value:
        """Returns the weight of a > b, or of a ≥ b."""
        if is_known(a) and is_known(b):
            is_true = np.ravel(is_greater(a, b, or_equal))
            if is_true.any() != is_true.all():
                raise DatesDiffer(is_true)
            return float(is_true[0])
        if isinstance(a, ScaledPrice) and is_known(b):
            return self.write(Code.ABOVE, number=simplest(b / a.scale), or_equal=or_equal, is_flag=True, price=a.price)
        if isinstance(b, ScaledPrice) and is_known(a):
            return self.write(Code.BELOW, number=simplest(a / b.scale), or_equal=or_equal, is_flag=True, price=b.price)
        if is_flag(a) and is_known(b):  # the weight must stay linear in a flag that is blended
            return self.select(a, self.greater(1.0, b, or_equal), self.greater(0.0, b, or_equal))
        if is_flag(b) and is_known(a):
            return self.select(b, self.greater(a, 1.0, or_equal), self.greater(a, 0.0, or_equal))
        # max(x, 0) often equals 0, where no band could blend it. So each of the two is compared instead.
        for own, other, is_left in ((a, b, True), (b, a, False)):
            if isinstance(own, Register) and own in self._extremes and is_known(other):
                code, *parts = self._extremes[own]
                pairs = [(part, other) if is_left else (other, part) for part in parts]
                first, second = (self.greater(left, right, or_equal) for left, right in pairs)
                return self.either(first, second) if (code is Code.MAX) == is_left else self.both(first, second)
        return self.write(Code.GREATER, a, b, or_equal=or_equal, is_flag=True)

    def equal(self, a: Value, b: Value) -> Value:
        return self.both(self.greater(a, b, True), self.greater(b, a, True))

    def truth(self, value: Value) -> Value:
        """Returns the weight of: the value is not 0."""
        return (
            value if is_flag(value) else self.either(self.greater(value, 0.0, False), self.greater(0.0, value, False))
        )

    def negated(self, weight: Value) -> Value:
        if is_known(weight):
            return 1 - weight
        last = self.operations[-1] if self.operations else None
        if last and last.out == self.register(weight) and last.code in (Code.ABOVE, Code.BELOW):
            other = Code.BELOW if last.code is Code.ABOVE else Code.ABOVE
            return self.write(other, number=last.number, or_equal=not last.or_equal, is_flag=True, price=last.price)
        return self.write(Code.SUBTRACT, 1.0, weight, is_flag=True)

    def both(self, a: Value, b: Value) -> Value:
        if is_known(a) or is_known(b):
            return b if is_exactly(a, 1) else a if is_exactly(b, 1) else 0.0
        return self.write(Code.BOTH, a, b, is_flag=True)

    def either(self, a: Value, b: Value) -> Value:
        if is_known(a) or is_known(b):
            return b if is_exactly(a, 0) else a if is_exactly(b, 0) else 1.0
        return self.write(Code.EITHER, a, b, is_flag=True)

    def part(self, whole: Value, share: Value) -> Value:
        """Returns the weight that is this share of another."""
        if is_known(whole) or is_known(share):
            return self.both(whole, share)
        return self.write(Code.WEIGHT, whole, share, is_flag=True)

    def select(self, weight: Value, a: Value, b: Value) -> Value:
        """Returns a where the weight is 1, and b where it is 0."""
        if is_known(weight) or a is b:
            return a if is_exactly(weight, 1) else b
        if not (is_flag(a) and is_flag(b)):
            return self.write(Code.SELECT, a, b, weight)
        if is_known(a) and is_known(b) and a == b:
            return a
        if is_known(a):
            return self.either(weight, b) if a else self.both(self.negated(weight), b)
        if is_known(b):
            return self.either(self.negated(weight), a) if b else self.both(weight, a)
        return self.write(Code.SELECT, a, b, weight, is_flag=True)
