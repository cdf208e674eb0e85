"""From a script's events to its program."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from saltus.contracts.base import composed
from saltus.errors import refusal
from saltus.numerics.arrays import Array
from saltus.programs.emitter import (
    DatesDiffer,
    Emitter,
    Register,
    ScaledPrice,
    Value,
    is_exactly,
    is_flag,
    is_known,
    simplest,
)
from saltus.programs.names import names_in
from saltus.programs.operations import ALIVE, FIRST_VARIABLE, HOLDER, ISSUER, Code, Operation, Program, Routine
from saltus.programs.syntax import Mistake, in_event, parse

MAX_OPERATIONS = 500_000
"""On one path, over all its dates."""

_MAX_WRITTEN = 50_000  # operations in all the routines, which bounds the time to compile them

_OPERATORS = {
    ast.Add: Code.ADD,
    ast.Sub: Code.SUBTRACT,
    ast.Mult: Code.MULTIPLY,
    ast.Div: Code.DIVIDE,
    ast.Pow: Code.POWER,
}
_PARTIES = {"holder_may_end": HOLDER, "issuer_may_end": ISSUER}
_TAKING_EFFECT = (Code.PAY, Code.CHOOSE, Code.STORE)


class Event(NamedTuple):
    """Statements, and the dates on which they run."""

    dates: Sequence[int] | Array
    """Places among the script's dates, rising."""
    text: str
    pays_at_once: bool = False
    """Whether it does so even on the last date, and does not wait for the trade's payment time."""


class Source(NamedTuple):
    """All that a program is made from."""

    years: Array
    """Since the start, on each date."""
    events: Sequence[Event]
    terms: Mapping[str, float | Sequence[float] | Array] = {}
    state: Mapping[str, float] = {}
    amount: float = 1.0
    multiplier: float = 1.0
    """How many shares `price` is the price of."""
    one_for_each: bool = False
    """Whether a number may stand for a list, with that number on every date."""
    members: Mapping[str, float] = {}
    """On a basket: each name in `prices`, with how many shares that is the price of. Elsewhere, any name is `price`."""


class _NoFlag(Exception):
    """A variable of the state that starts at 0 or 1 is given some other value."""


def compiled(script: Source) -> Program:
    """Returns the program of a script whose names have been checked, or refuses its first mistake."""
    flags = {name for name, value in script.state.items() if value in (0, 1)}
    while True:
        try:
            with np.errstate(all="ignore"):
                return _program(script, flags)
        except _NoFlag as found:
            flags -= set(found.args)


def _program(script: Source, flags: set[str]) -> Program:
    constants: dict[float, int] = {}
    routines, written, size = [], 0, 0
    for place, event in enumerate(script.events):
        with in_event(place, event.text):
            for routine in _routines(script, place, flags, constants):
                written, size = (
                    written + len(routine.operations) + 1,
                    size + len(routine.operations) * len(routine.dates),
                )
                if written > _MAX_WRITTEN or size > MAX_OPERATIONS:
                    most = f"{MAX_OPERATIONS:,} operations on a path, or {_MAX_WRITTEN:,} different ones"
                    raise refusal("product.events", f"The script takes over {most}: give it fewer dates or statements")
                routines += [routine] if routine.operations else []
    state = (1.0, 0.0, *map(float, script.state.values()))
    return Program(tuple(routines), state, tuple(constants), len(script.years), tuple(script.members))


def _routines(script: Source, event: int, flags: set[str], constants: dict[float, int]) -> Iterator[Routine]:
    """Yields a routine for each set of an event's dates that take the same side of every condition known beforehand."""
    dates = np.asarray(script.events[event].dates, dtype=int)
    groups = [np.arange(len(dates))] if len(dates) else []
    while groups:
        ranks = groups.pop()
        try:
            operations = _EventCompiler(script, event, ranks, flags, constants).operations()
        except DatesDiffer as differ:
            groups += [ranks[differ.is_true], ranks[~differ.is_true]]
        else:
            yield Routine(dates[ranks], operations, script.events[event].pays_at_once)


def _without_unused(operations: list[Operation]) -> tuple[Operation, ...]:
    needed, kept = set[int](), []
    for each in reversed(operations):
        if each.code in _TAKING_EFFECT or each.out in needed:
            needed.update((each.a, each.b, each.c, *each.features))
            kept.append(each)
    return tuple(reversed(kept))


def _can_end(statements: Sequence[ast.stmt]) -> bool:
    return not names_in(statements, ast.Load).isdisjoint(("end", *_PARTIES))


class _EventCompiler:
    """Compiles one event, for the dates that have these ranks in its schedule."""

    def __init__(self, script: Source, event: int, ranks: Array, flags: set[str], constants: dict[float, int]) -> None:
        dates, text, _ = script.events[event]
        self._script, self._statements = script, parse(text)
        self._emit = Emitter(FIRST_VARIABLE + len(script.state), constants)
        self._state = {name: Register(at, name in flags) for at, name in enumerate(script.state, FIRST_VARIABLE)}
        self._given: dict[str, Value] = {
            "price": ScaledPrice(script.multiplier),
            "amount": float(script.amount),
            "years": simplest(script.years[np.asarray(dates)[ranks]]),
            "n": simplest(ranks.astype(float)),
            "count": float(len(dates)),
        }
        self._variables: dict[str, Value] = dict(self._state)
        self._reach: Value = Register(ALIVE, is_flag=True)
        """The weight with which the statement at hand is reached."""

    def operations(self) -> tuple[Operation, ...]:
        alive, emit = self._reach, self._emit
        self._block(self._statements)
        stores = {ALIVE: self._reach} if self._reach is not alive else {}
        for name, register in self._state.items():
            if (value := self._variables[name]) is not register and not is_exactly(self._reach, 0):
                if register.is_flag and not is_flag(value):
                    raise _NoFlag(name)
                stores[register.number] = value
        # A store takes over its source's memory, so each needs a source of its own that this event has computed.
        sources: dict[int, int] = {}
        for target, value in stores.items():
            source = emit.register(value)
            if source < FIRST_VARIABLE + len(self._state) or source in sources:
                source = emit.append(Operation(Code.ADD, 0, source, emit.register(0.0)))
            sources[source] = target
        return _without_unused([*emit.operations, *(Operation(Code.STORE, at, of) for of, at in sources.items())])

    # Statements.

    def _block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            if not is_exactly(self._reach, 0):
                self._statement(statement)

    def _statement(self, statement: ast.stmt) -> None:
        match statement:
            case ast.If():
                self._branch(statement)
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                self._variables[name] = self._value(value)
            case ast.AugAssign(target=ast.Name(id=name), op=operator, value=value):
                code = _OPERATORS[type(operator)]
                self._variables[name] = self._emit.arithmetic(code, self._variables[name], self._value(value))
            case ast.Expr(value=ast.Call(func=ast.Name(id="pay"), args=[amount])):
                self._pay(self._reach, self._value(amount))
            case ast.Expr(value=ast.Call(func=ast.Name(id=name), args=[amount])):
                self._choose(_PARTIES[name], self._value(amount), statement)
            case _:
                self._reach = 0.0

    def _pay(self, weight: Value, amount: Value) -> None:
        if not is_exactly(amount, 0):
            self._emit.append(Operation(Code.PAY, 0, self._emit.register(weight), self._emit.register(amount)))

    def _choose(self, side: float, amount: Value, statement: ast.stmt) -> None:
        emit, place = self._emit, (statement.lineno, statement.col_offset)
        nodes = (node for each in self._statements for node in ast.walk(each) if isinstance(node, ast.Name))
        read_later = {node.id for node in nodes if (node.lineno, node.col_offset) > place}
        values = [amount, *(value for name, value in self._variables.items() if name in read_later | set(self._state))]
        features = dict.fromkeys(each.number for each in values if isinstance(each, Register) and self._remembers(each))
        choice = Operation(Code.CHOOSE, 0, emit.register(self._reach), emit.register(amount), number=side)
        taken = Register(emit.append(choice._replace(features=tuple(features))), is_flag=True)
        self._pay(taken, amount)
        self._reach = emit.write(Code.SUBTRACT, self._reach, taken, is_flag=True)

    def _remembers(self, value: Register) -> bool:
        """Returns whether a value depends on the state, and not on this date's price alone."""
        found = {register.number for register in self._state.values()}
        for each in self._emit.operations:
            found |= {each.out} if found & {each.a, each.b, each.c} else set()
        return value.number in found

    def _branch(self, statement: ast.If) -> None:
        emit, weight = self._emit, self._weight(statement.test)
        if is_known(weight):
            self._block(statement.body if weight else statement.orelse)
            return
        before, variables, ends = self._reach, self._variables, [_can_end(statement.body), _can_end(statement.orelse)]
        if any(ends):  # what goes on is the lesser of the two weights, for the reason that BOTH gives
            going_on = emit.both(before, emit.negated(weight) if ends[0] else weight)
            reaches = [emit.write(Code.SUBTRACT, before, going_on, is_flag=True), going_on][:: 1 if ends[0] else -1]
        else:
            reaches = [emit.part(before, weight), emit.part(before, emit.negated(weight))]
        ways = []
        for reach, block in zip(reaches, (statement.body, statement.orelse), strict=True):
            self._reach, self._variables = reach, dict(variables)
            self._block(block)
            ways += [] if is_exactly(self._reach, 0) else [(self._reach, self._variables)]
        if len(ways) < 2:
            self._reach, self._variables = ways[0] if ways else (0.0, variables)
            return
        (if_reach, if_true), (else_reach, if_false) = ways
        is_whole = if_reach is reaches[0] and else_reach is reaches[1]
        self._reach = before if is_whole else emit.write(Code.ADD, if_reach, else_reach, is_flag=True)
        self._variables = {
            name: emit.select(weight, value, if_false[name]) for name, value in if_true.items() if name in if_false
        }

    # Expressions.

    def _weight(self, node: ast.expr) -> Value:
        """Returns the weight of a condition."""
        if not isinstance(node, ast.BoolOp):
            return self._emit.truth(self._value(node))
        is_and, weight = isinstance(node.op, ast.And), self._weight(node.values[0])
        for later in node.values[1:]:
            if not is_exactly(weight, not is_and):
                weight = (self._emit.both if is_and else self._emit.either)(weight, self._weight(later))
        return weight

    def _value(self, node: ast.expr) -> Value:
        value = self._unchecked(node)
        if is_known(value) and not np.isfinite(value).all():
            raise Mistake(node, "This is no number, as 1 / 0 and log(0) are not: check it, and the terms that it reads")
        return value

    def _unchecked(self, node: ast.expr) -> Value:
        emit = self._emit
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name in self._script.terms:
                if np.ndim(term := self._script.terms[name]):
                    raise Mistake(node, f"{name} is a list: write {name}[n], or give one number", name)
                return simplest(np.asarray(term))
            case ast.Name(id=name):
                return self._given[name] if name in self._given else self._variables[name]
            case ast.Subscript(value=ast.Name(id="prices"), slice=ast.Constant(value=str() as text)):
                members, name = self._script.members, composed(text)
                return ScaledPrice(members[name], 1 + list(members).index(name)) if members else self._given["price"]
            case ast.Subscript(value=ast.Name(id=name), slice=index):
                return self._entry(name, index, node)
            case ast.BinOp(left=left, op=operator, right=right):
                return emit.arithmetic(_OPERATORS[type(operator)], self._value(left), self._value(right))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return emit.negated(self._weight(operand))
            case ast.UnaryOp(op=operator, operand=operand):
                sign = -1.0 if isinstance(operator, ast.USub) else 1.0
                return emit.arithmetic(Code.MULTIPLY, self._value(operand), sign)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                code, values = Code[name.upper()], list(map(self._value, arguments))
                return reduce(lambda a, b: emit.arithmetic(code, a, b), values[1:] or [0.0], values[0])
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                if is_known(weight := self._weight(test)):
                    return self._value(body if weight else otherwise)
                return emit.select(weight, self._value(body), self._value(otherwise))
            case ast.BoolOp():
                return self._and_or(node)
        assert isinstance(node, ast.Compare)
        return self._compare(node)

    def _and_or(self, node: ast.BoolOp) -> Value:
        """As in Python, it is the value of the operand that decides it."""
        emit, is_and, value = self._emit, isinstance(node.op, ast.And), self._value(node.values[0])
        for later in node.values[1:]:
            if not is_exactly(weight := emit.truth(value), not is_and):
                other = self._value(later)
                kept = float(not is_and) if is_and or is_flag(value) else value
                value = emit.select(weight, *((other, kept) if is_and else (kept, other)))
        return value

    def _compare(self, node: ast.Compare) -> Value:
        emit, left = self._emit, self._value(node.left)
        weight: Value = 1.0
        for operator, operand in zip(node.ops, node.comparators, strict=True):
            if is_exactly(weight, 0):
                break
            right, or_equal = self._value(operand), isinstance(operator, ast.GtE | ast.LtE)
            match operator:
                case ast.Eq():
                    holds = emit.equal(left, right)
                case ast.NotEq():
                    holds = emit.negated(emit.equal(left, right))
                case ast.Gt() | ast.GtE():
                    holds = emit.greater(left, right, or_equal)
                case _:
                    holds = emit.greater(right, left, or_equal)
            weight, left = emit.both(weight, holds), right
        return weight

    def _entry(self, name: str, index: ast.expr, node: ast.expr) -> Value:
        entries, places = np.asarray(self._script.terms[name], dtype=float), self._value(index)
        if not entries.ndim:
            if self._script.one_for_each:
                return float(entries)
            raise Mistake(node, f"{name} is one number: remove the brackets, or give a list", name)
        if not is_known(places) or np.any(places % 1):
            raise Mistake(index, "A place in a list is a whole number that depends on no price and no state, such as n")
        from_the_end = isinstance(index, ast.UnaryOp)
        if np.min(places) < -len(entries) * from_the_end or np.max(places) >= len(entries):
            asked = int(np.min(places) if np.min(places) < 0 else np.max(places))
            has = f"{name} has {len(entries)} numbers, and there is no {name}[{asked}]"
            raise Mistake(node, f"{has}. The event has {self._given['count']:.0f} dates, past ones included", name)
        return simplest(entries[np.asarray(places).astype(int)])
