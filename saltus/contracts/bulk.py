"""Making many thousands of small objects at once."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def in_bulk() -> Iterator[None]:
    """Puts off Python's search for cycles, which would look through all the new objects again and again, and find none."""
    if was_enabled := gc.isenabled():  # only the thread that will turn it on again may turn it off
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
