"""The one loop that the library and the workers both run: ask for chunks, compute them, absorb them in order."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from pydantic import BaseModel

from saltus.contracts.results import Estimate, LevelReport, Progress
from saltus.numerics.arrays import Array

Chunk: TypeAlias = tuple[int, ...]
"""Names a piece of work, whose outcome depends on the request and on this name alone."""

Outcome: TypeAlias = Any
"""What a chunk gives, as plain JSON data."""

CHUNK_NANOSECONDS = 8e7
"""The modelled cost of a chunk."""

R = TypeVar("R", bound=BaseModel)
S = TypeVar("S", bound="State")


class State(BaseModel):
    """All that a computation has learnt. Saved as JSON and restored, it goes on to the same bits."""

    seconds: float = 0.0
    cut_short: bool = False


class Computation(ABC, Generic[S, R]):
    def __init__(self, state: S, max_seconds: float | None) -> None:
        self.state = state
        self.max_seconds = max_seconds
        self.ledger: list[Outcome] = []
        """What only the result needs. It is kept beside the state, because it only grows."""
        self.poll: Callable[[], None] = lambda: None
        """Called within a chunk that may be long. It raises if the chunk is no longer wanted."""

    @abstractmethod
    def pending(self) -> Iterator[Chunk]:
        """The chunks that are needed whatever they turn out to give. Empty at the end."""

    @abstractmethod
    def compute(self, chunk: Chunk) -> Outcome:
        """Reads no state."""

    @abstractmethod
    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        """Takes in the first pending chunk."""

    @abstractmethod
    def progress(self) -> Progress: ...

    @abstractmethod
    def result(self) -> R: ...

    def _progress(self, share: float, paths: int, estimate: Estimate, levels: Sequence[LevelReport] = ()) -> Progress:
        """`share` is that of the modelled work; a time limit may end the run sooner."""
        fraction = min(max(share, self.state.seconds / (self.max_seconds or math.inf), 1e-12), 1.0)
        fraction = 1.0 if self.finished else min(fraction, 0.999)
        left = self.state.seconds * (1 - fraction) / fraction
        return Progress(fraction=fraction, paths=paths, estimate=estimate, seconds_left=left, levels=list(levels))

    def restore(self, saved: str) -> None:
        self.state = self.state.model_validate_json(saved)
        self.ledger = []

    @property
    def finished(self) -> bool:
        return self.state.cut_short or next(self.pending(), None) is None

    def advance(self) -> None:
        """Computes and absorbs one chunk."""
        started = time.perf_counter()
        chunk = next(self.pending())
        self.absorb(chunk, self.compute(chunk))
        self.spend(time.perf_counter() - started)

    def spend(self, seconds: float) -> None:
        self.state.seconds += seconds
        if self.max_seconds is not None and self.state.seconds >= self.max_seconds and not self.finished:
            self.state.cut_short = True

    def run(self, on_progress: Callable[[Progress], None] | None = None) -> R:
        while not self.finished:
            self.advance()
            if on_progress:
                on_progress(self.progress())
        return self.result()


class _Kept(State):
    outcome: Outcome = None


class OneChunk(Computation[_Kept, R]):
    def __init__(self) -> None:
        super().__init__(_Kept(), None)

    def pending(self) -> Iterator[Chunk]:
        if self.state.outcome is None:
            yield ()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        self.state.outcome = outcome

    def progress(self) -> Progress:
        return Progress(fraction=float(self.finished))


class Stratum(NamedTuple):
    """Paths whose mean, times `weight`, is a part of a simulation's estimate."""

    name: tuple[int, ...]
    paths: int
    lanes: int
    weight: float = 1.0

    def blocks(self) -> Iterator[tuple[int, int]]:
        """Each one's number, and how many of its paths count."""
        return (
            (first // self.lanes, min(self.lanes, self.paths - first)) for first in range(0, self.paths, self.lanes)
        )


class Replayable(ABC):
    """A simulation that can draw another's paths, so that the two can be compared on common random numbers."""

    known_part: float
    """Of the price: what is not simulated."""

    @abstractmethod
    def strata(self) -> list[Stratum]:
        """Of a finished run."""

    @abstractmethod
    def price_samples(self, stratum: Stratum, block: int) -> Array:
        """Discounted."""

    @abstractmethod
    def extend(self, factor: float) -> None:
        """Asks a finished run for this many times its paths."""

    def remember(self) -> None:  # noqa: B027
        """Tells it, before it runs, that it will be replayed."""

    def follow(self, other: "Replayable") -> None:  # noqa: B027
        """Lets it borrow what the two have in common."""
