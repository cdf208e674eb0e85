"""How long work learns that it is no longer wanted. The library calls `poll` often, and its caller says what that does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_checks: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("checks", default=())


def poll() -> None:
    """Raises if the work in hand should stop. Call it every few hundredths of a second, or more often."""
    for check in _checks.get():
        check()


@contextmanager
def polling(check: Callable[[], None]) -> Iterator[None]:
    """Has `poll` call `check` too, while the context is open. `check` stops the work by raising, and must be quick."""
    token = _checks.set((*_checks.get(), check))
    try:
        yield
    finally:
        _checks.reset(token)
