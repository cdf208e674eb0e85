"""Compares a JSON value of a past release with today's, which may have more fields and must differ in nothing else."""

from collections.abc import Iterator
from typing import Any


def changes(released: Any, live: Any, where: str) -> Iterator[str]:
    """Yields a sentence for each difference, other than an added field. `where` names the value in those sentences.

    An empty object must stay empty: it is a map with no entries, and so has no fields to add to.
    """
    if isinstance(released, dict) and isinstance(live, dict) and released:
        for name, value in released.items():
            if name in live:
                yield from changes(value, live[name], f"{where}.{name}")
            else:
                yield f"{where}.{name} is gone"
    elif isinstance(released, list) and isinstance(live, list) and len(released) == len(live):
        for i, value in enumerate(released):
            yield from changes(value, live[i], f"{where}.{i}")
    elif released != live or isinstance(released, bool) != isinstance(live, bool):  # to Python, True equals 1
        yield f"{where} was {released!r}, and is {live!r}"
