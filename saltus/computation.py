"""The one loop that the library and the workers both run: ask for chunks, compute them, absorb them in order."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from pydantic import BaseModel

from saltus.contracts.results import Estimate, LevelReport, PriceResult, Progress
from saltus.polling import poll

Chunk: TypeAlias = tuple[int, ...]
"""Names a piece of work, whose outcome depends on the request and on this name alone."""

Outcome: TypeAlias = Any
"""What a chunk gives. It travels between workers as JSON, so a named tuple comes back as a list."""

CHUNK_NANOSECONDS = 8e7
"""The modelled cost of a chunk: long enough to hide the queue, and short enough for a desk's request to pass."""

_LEAST_FRACTION = 1e-12  # the time left divides by it
_NEARLY_DONE = 0.999  # only a finished run reports 1

ResultT = TypeVar("ResultT", bound=BaseModel)
StateT = TypeVar("StateT", bound="State")


class State(BaseModel):
    """All that a computation has learnt. Saved as JSON and restored, it goes on to the same bits."""

    seconds: float = 0.0
    """Spent computing so far."""
    cut_short: bool = False
    """Whether the time limit ended it."""


class Computation(ABC, Generic[StateT, ResultT]):
    """Work that is split into chunks, which any process may compute, and that ends in a result."""

    def __init__(self, state: StateT, max_seconds: float | None) -> None:
        self.state = state
        self.max_seconds = max_seconds
        self.ledger: list[Outcome] = []
        """What only the result needs. It is kept beside the state, because it only grows."""
        self.on_progress: Callable[[Progress], None] = lambda progress: None
        """A long chunk may tell this how far it has come."""

    @abstractmethod
    def pending(self) -> Iterator[Chunk]:
        """Yields the chunks that are needed whatever they turn out to give. At the end there are none."""

    @abstractmethod
    def compute(self, chunk: Chunk) -> Outcome:
        """Returns a chunk's outcome. It reads no state."""

    @abstractmethod
    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        """Takes the outcome of the first pending chunk into the state."""

    @abstractmethod
    def progress(self) -> Progress:
        """Returns how far it has come, with its estimate so far."""

    @abstractmethod
    def result(self) -> ResultT:
        """Returns the result of a finished computation."""

    def _progress(
        self, share: float, paths: int, estimate: Estimate | None, levels: Sequence[LevelReport] = ()
    ) -> Progress:
        """Returns the progress when this share of the modelled work is done. A time limit may end the run sooner."""
        share_of_time = self.state.seconds / (self.max_seconds or math.inf)
        fraction = 1.0 if self.finished else min(max(share, share_of_time, _LEAST_FRACTION), _NEARLY_DONE)
        left = self.state.seconds * (1 - fraction) / fraction
        return Progress(fraction=fraction, paths=paths, estimate=estimate, seconds_left=left, levels=list(levels))

    def restore(self, saved: str) -> None:
        """Takes up a state that was saved as JSON."""
        self.state = self.state.model_validate_json(saved)
        self.ledger = []

    @property
    def finished(self) -> bool:
        return self.state.cut_short or next(self.pending(), None) is None

    @property
    def has_estimate(self) -> bool:
        """Whether it could give a result if it were cut short now."""
        return self.state.seconds > 0

    def advance(self) -> None:
        """Computes and absorbs one chunk."""
        poll()
        started = time.perf_counter()
        chunk = next(self.pending())
        self.absorb(chunk, self.compute(chunk))
        self.spend(time.perf_counter() - started)

    def spend(self, seconds: float) -> None:
        """Counts time against the limit, and cuts the computation short once that is reached."""
        self.state.seconds += seconds
        if self.max_seconds is not None and self.state.seconds >= self.max_seconds and not self.finished:
            self.state.cut_short = True

    def run(self, on_progress: Callable[[Progress], None] | None = None) -> ResultT:
        """Computes all that is left in this process, and returns the result."""
        self.on_progress = on_progress or self.on_progress
        while not self.finished:
            self.advance()
            if on_progress:
                on_progress(self.progress())
        return self.result()


class _KeptOutcome(State):
    outcome: Outcome = None


class OneChunk(Computation[_KeptOutcome, ResultT]):
    """A computation that is a single chunk, whose outcome is its state."""

    def __init__(self) -> None:
        super().__init__(_KeptOutcome(), None)

    def pending(self) -> Iterator[Chunk]:
        if self.state.outcome is None:
            yield ()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        self.state.outcome = outcome

    def progress(self) -> Progress:
        return Progress(fraction=float(self.finished))


class PriceInOneChunk(OneChunk[PriceResult]):
    """A price that takes several pricings. Its outcome is its result, as JSON."""

    def result(self) -> PriceResult:
        return PriceResult.model_validate(self.state.outcome | {"compute_seconds": self.state.seconds})
