"""The syntax of a script's events, which is a small part of Python's. Python's own parser reads it into a tree."""

import ast
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from saltus.contracts.base import suggestion
from saltus.errors import refusal

MAX_NESTING = 100
"""Of brackets, branches and operators within each other."""

ACTIONS = {"pay": 1, "end": 0, "issuer_may_end": 1, "holder_may_end": 1}
"""The statements that look like calls, with how many arguments each takes."""

FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt")

_KEPT_TEXTS = 1024  # a book's trades share their templates
_TOO_DEEP = f"This is nested over {MAX_NESTING} deep: split it into several statements"
_STATEMENTS = "A statement is an assignment, an if, pay(x), end(), issuer_may_end(x) or holder_may_end(x)"

_ALLOWED = (
    *(ast.If, ast.IfExp, ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Load, ast.Store),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.Not, ast.And, ast.Or),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_CURES: dict[type, str] = {
    **dict.fromkeys((ast.For, ast.While), "A script has no loops: an event runs once on each of its dates"),
    **dict.fromkeys((ast.List, ast.Tuple), "A list belongs in terms, and a number takes no comma: write 1000 or 0.5"),
    ast.BitXor: "Write a power as **, not ^",
    ast.BitAnd: "Write and, not &",
    ast.BitOr: "Write or, not |",
    ast.Mod: "A script has no %: write 5% as 0.05, and give every second date a schedule of its own",
    ast.Attribute: "A name has no parts: remove the dot, and what follows it",
    ast.Pass: "A script has no pass: leave the branch out",
}


class Mistake(Exception):
    """What is wrong at one place of an event's text, and the cure. `term` is the one to blame, if the text is not."""

    def __init__(self, place: ast.stmt | ast.expr, message: str, term: str | None = None) -> None:
        super().__init__(message)
        self.line, self.bytes_before, self.term = place.lineno, place.col_offset, term


@contextmanager
def in_event(event: int, text: str) -> Iterator[None]:
    """Turns a `Mistake` into a refusal that gives the event, the line and the column."""
    try:
        yield
    except Mistake as mistake:
        given, parsed = (_line(each, mistake.line) for each in (text, _dedented(text)))
        column = len(parsed.encode()[: mistake.bytes_before].decode(errors="ignore")) + len(given) - len(parsed) + 1
        field = f"product.terms.{mistake.term}" if mistake.term else f"product.events.{event}.do"
        raise refusal(field, f"In events[{event}], line {mistake.line}, column {column}: {mistake}") from None


def _lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _line(text: str, number: int) -> str:
    return "".join(_lines(text)[number - 1 : number])


def _dedented(text: str) -> str:
    return textwrap.dedent("\n".join(_lines(text)))


@lru_cache(_KEPT_TEXTS)
def parse(text: str) -> list[ast.stmt]:
    """Returns an event's statements, or raises a `Mistake` at the first thing that a script cannot have."""
    source = _dedented(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(source).body
    except SyntaxError as error:
        line = error.lineno or 1
        place = ast.Pass(lineno=line, col_offset=len(_line(source, line)[: max((error.offset or 1) - 1, 0)].encode()))
        raise Mistake(place, _TOO_DEEP if "too many" in error.msg else f"This cannot be read: {error.msg}") from None
    except (RecursionError, MemoryError):  # how the parser says that its stack is full
        raise Mistake(ast.Pass(lineno=1, col_offset=0), _TOO_DEEP) from None
    if not statements:
        raise Mistake(ast.Pass(lineno=1, col_offset=0), "The event does nothing: write a statement, or remove it")
    for statement in statements:
        _check(statement, statement, depth=0)
    return statements


def _check(node: ast.AST, place: ast.stmt | ast.expr, depth: int) -> None:
    """An operator has no position of its own, so `place` is the nearest node that has one."""
    place = node if isinstance(node, ast.stmt | ast.expr) else place
    if depth > MAX_NESTING:
        raise Mistake(place, _TOO_DEEP)
    for part in _checked_parts(node, place):
        _check(part, place, depth + 1)


def _checked_parts(node: ast.AST, place: ast.stmt | ast.expr) -> list[ast.AST]:
    """Returns the parts of a node that are still to be checked, or raises a `Mistake` if it is itself not allowed."""
    match node:
        case ast.Expr(value=ast.Call(func=ast.Name(id=name), args=arguments, keywords=[])) if name in ACTIONS:
            if len(arguments) != ACTIONS[name]:
                raise Mistake(place, f"Write {name}({'x' * ACTIONS[name]})")
            return [*arguments]
        case ast.Expr(value=ast.Call(func=ast.Name(id=name))):
            raise Mistake(place, f"{suggestion(name, ACTIONS)}{_STATEMENTS}")
        case ast.Assign(targets=[ast.Name()], value=value):
            return [value]
        case ast.AugAssign(target=ast.Name(), op=ast.Add() | ast.Sub() | ast.Mult(), value=value):
            return [value]
        case ast.Assign() | ast.AugAssign():
            raise Mistake(place, "Assign to one plain name, with =, +=, -= or *=")
        case ast.Call():
            return _arguments(node)
        case ast.Subscript(value=ast.Name(id="prices"), slice=ast.Constant(value=str())):
            return []
        case ast.Subscript(value=ast.Name(id=name), slice=index) if name != "prices":
            return [index]
        case ast.Subscript():
            raise Mistake(place, 'Brackets follow a term that is a list, as levels[n] does, or prices["NAME"]')
        case ast.Constant(value=number):
            if isinstance(number, bool) or not isinstance(number, int | float) or abs(number) > 1e300:
                raise Mistake(place, "Write a plain number here. 1 is true, and 0 is false")
            return []
    if not isinstance(node, _ALLOWED):
        otherwise = (
            _STATEMENTS if isinstance(node, ast.stmt) else "Use only + - * / **, comparisons, and, or, not and if"
        )
        raise Mistake(place, _CURES.get(type(node), otherwise))
    return list(ast.iter_child_nodes(node))


def _arguments(call: ast.Call) -> list[ast.AST]:
    name = call.func.id if isinstance(call.func, ast.Name) else ""
    if name in ACTIONS:
        raise Mistake(call, f"{name} gives no value: write it as a statement of its own")
    if name not in FUNCTIONS:
        raise Mistake(call, f"{suggestion(name, FUNCTIONS)}The functions are {', '.join(FUNCTIONS)}")
    takes_many = name in ("min", "max")
    if call.keywords or not call.args or (len(call.args) > 1) != takes_many:
        raise Mistake(call, f"Write {name}({'a, b' if takes_many else 'x'})")
    return [*call.args]
