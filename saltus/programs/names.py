"""The names that a script reads and sets. They are checked with no dates at hand, and in every branch."""

import ast
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from saltus.contracts.base import composed, suggestion
from saltus.programs.syntax import ACTIONS, FUNCTIONS, Mistake, in_event, parse

GIVEN = ("price", "amount", "years", "n", "count")
"""The names that every event can read."""

RESERVED = frozenset({*GIVEN, "prices", *ACTIONS, *FUNCTIONS})

_KEPT_SCRIPTS = 1024


def names_in(statements: Iterable[ast.AST], context: type[ast.expr_context]) -> set[str]:
    """Returns the names that are read, given `ast.Load`, or assigned, given `ast.Store`. With `+=`, a name is both."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    found = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, context)}
    return found | {node.target.id for node in nodes if isinstance(node, ast.AugAssign)}  # type: ignore[union-attr]


def _statements(texts: tuple[str, ...]) -> list[ast.stmt]:
    statements = []
    for event, text in enumerate(texts):
        with in_event(event, text):
            statements += parse(text)
    return statements


@lru_cache(_KEPT_SCRIPTS)
def names_used(texts: tuple[str, ...]) -> frozenset[str]:
    """Returns every name in these events. Refuses a text that is no script."""
    return frozenset(names_in(_statements(texts), ast.expr_context))


@lru_cache(_KEPT_SCRIPTS)
def names_read(texts: tuple[str, ...]) -> frozenset[str]:
    """Returns those of them that no event sets."""
    return names_used(texts) - names_in(_statements(texts), ast.Store)


@lru_cache(_KEPT_SCRIPTS)
def underlyings_named(texts: tuple[str, ...]) -> tuple[str, ...]:
    """Returns each name that is read as `prices["NAME"]`, once."""
    nodes = (node for each in _statements(texts) for node in ast.walk(each) if isinstance(node, ast.Subscript))
    names = (node.slice.value for node in nodes if isinstance(node.slice, ast.Constant))
    return tuple(dict.fromkeys(composed(name) for name in names if isinstance(name, str) and name))


@lru_cache(_KEPT_SCRIPTS)
def lists_by_date(texts: tuple[str, ...]) -> dict[str, set[int]]:
    """Returns the terms that are only ever read as `name[n]`, each with the events that read it."""
    readers, others = defaultdict(set), {"prices"}
    for event, text in enumerate(texts):
        for node in (node for statement in parse(text) for node in ast.walk(statement)):
            if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name):
                readers[node.value.id].add(event)
                others |= set() if ast.unparse(node.slice) == "n" else {node.value.id}
    return {name: events for name, events in readers.items() if name not in others}


@lru_cache(_KEPT_SCRIPTS)
def check_names(texts: tuple[str, ...], terms: frozenset[str], state: frozenset[str], underlying: str | None) -> None:
    """Refuses the first mistake in these events. `prices` must name the `underlying`, unless that is None."""
    assigned = names_in(_statements(texts), ast.Store)
    for event, text in enumerate(texts):
        with in_event(event, text):
            own = names_in(parse(text), ast.Store)
            _NameCheck(terms, underlying, own, assigned - own).after(parse(text), {*GIVEN, *terms, *state})


class _NameCheck:
    def __init__(
        self, terms: Collection[str], underlying: str | None, set_here: set[str], set_elsewhere: set[str]
    ) -> None:
        self._terms, self._underlying = terms, underlying
        self._set_here, self._set_elsewhere = set_here, set_elsewhere

    def after(self, statements: Sequence[ast.stmt], known: set[str] | None) -> set[str] | None:
        """Returns the names that are set on every way through the statements, or None if every way ends the trade."""
        for statement in statements:
            if known is None:
                raise Mistake(statement, "The trade has ended before this: move it above end(), or remove it")
            known = self._after_one(statement, known)
        return known

    def _after_one(self, statement: ast.stmt, known: set[str]) -> set[str] | None:
        match statement:
            case ast.If(test=test, body=body, orelse=otherwise):
                self._check_reads(test, known)
                ways = [way for branch in (body, otherwise) if (way := self.after(branch, known)) is not None]
                return set.intersection(*ways) if ways else None
            case ast.Assign(targets=[ast.Name() as target], value=value):
                self._check_target(target)
                self._check_reads(value, known)
                return known | {target.id}
            case ast.AugAssign(target=ast.Name() as target, value=value):
                self._check_target(target)
                self._check_reads(target, known)
                self._check_reads(value, known)
            case ast.Expr(value=ast.Call(func=ast.Name(id="end"))):
                return None
            case ast.Expr(value=call):
                self._check_reads(call, known)
        return known

    def _check_target(self, target: ast.Name) -> None:
        if target.id in self._terms:
            raise Mistake(target, f"{target.id} is a term, which never changes: move it to state, or use another name")
        if target.id in RESERVED:
            raise Mistake(target, f"{target.id} has a meaning of its own, and cannot be set: use another name")

    def _check_reads(self, node: ast.AST, known: set[str]) -> None:
        match node:
            case ast.Name(id=name) if name not in known:
                raise Mistake(node, self._why_unknown(name, known))
            case ast.Call(args=arguments):
                parts: Iterable[ast.AST] = arguments
            case ast.Subscript(value=ast.Name(id="prices"), slice=ast.Constant(value=str() as name)):
                if self._underlying not in (None, composed(name)) or not name:
                    own = repr(self._underlying) if self._underlying else "one that has no name"
                    raise Mistake(node, f"The trade is not on {name[:60]!r}, but on {own}: write price")
                parts = []
            case ast.Subscript(value=ast.Name(id=name)) if name in known and name not in self._terms:
                raise Mistake(node, f"{name} is one number: remove the brackets")
            case _:
                parts = ast.iter_child_nodes(node)
        for part in parts:
            self._check_reads(part, known)

    def _why_unknown(self, name: str, known: set[str]) -> str:
        to_last = "To last from date to date, it must be in state"
        if name in self._set_here:
            return f"{name} is not set on every way to here: set it first. {to_last}"
        if name in self._set_elsewhere:
            return f"{name} is set only by another event. {to_last}"
        if name in RESERVED:
            return 'Write prices["NAME"]' if name == "prices" else f"Write {name}(...)"
        return f"{name[:60]} is not known. {suggestion(name, sorted(known))}If it is new, put it in terms or in state"
