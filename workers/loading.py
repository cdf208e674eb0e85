"""The start of a process, when it imports its modules and loads or compiles its kernels."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # not never, because the compiler leaves hundreds of megabytes in cycles


@contextmanager
def loading() -> Iterator[None]:
    """Keeps the garbage collector away from the objects made in the context, most of which last as long as the process.

    Collecting would take a sixth of the start, and each later full collection would hold up every request.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)
