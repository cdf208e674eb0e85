"""The start of a process, when it imports its modules and loads or compiles its kernels."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # not never, because the compiler leaves hundreds of megabytes in cycles


@contextmanager
def loading() -> Iterator[None]:
    """Keeps Python's search for cycles away from what is made in the context, most of which lasts as long as the process.

    The search would take a sixth of the start. Later, each full one would stop all requests to look through it again.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)
