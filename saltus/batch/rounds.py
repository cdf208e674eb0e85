"""Many trades under one time limit. A trade that takes over its share is put off until all the others are valued."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

from saltus.computation import Chunk, State
from saltus.contracts.results import TradeFailure, listed
from saltus.errors import NumericalError
from saltus.polling import polling

SLOW = -1
"""The first number in the name of a chunk that values one slow trade. The second is the trade's place."""

PUT_OFF = TradeFailure(
    field="product",
    message="This trade is slow, and the time limit came before it was valued: widen its tolerance, give max_seconds, "
    "or raise SALTUS_MAX_JOB_SECONDS",
)

_FIRST_SHARE = 1 / 8  # of the time limit, for a trade in the first round
_LEAST_SHARE = 1 / 16  # of that, once its chunk has used two such shares


class Rounds(State):
    done: int = 0
    """How many chunks of the first round."""
    slow: list[int] = []
    """The places of the trades that it has put off."""
    slow_done: int = 0

    def pending(self, first_round: Sequence[Chunk]) -> Iterator[Chunk]:
        yield from (first_round[place] for place in range(self.done, len(first_round)))
        yield from ((SLOW, place) for place in self.slow[self.slow_done :])

    def count(self, chunk: Chunk, put_off: list[int]) -> None:
        """Notes that a chunk has been absorbed, and the trades that it did not finish."""
        if chunk[0] == SLOW:
            self.slow_done += 1
        else:
            self.done += 1
            self.slow += put_off

    def share_done(self, first_round: Sequence[Chunk]) -> float:
        return (self.done + self.slow_done) / max(len(first_round) + len(self.slow), 1)

    def unreached(self, name_of: Callable[[int], object]) -> TradeFailure:
        """Returns why a trade was never tried."""
        culprits = f", after these slow ones: {listed(map(name_of, self.slow))}" if self.slow else ""
        cure = "Widen the tolerance, split the book, or raise SALTUS_MAX_JOB_SECONDS"
        return TradeFailure(field="product", message=f"The time limit was reached first{culprits}. {cure}")


class Allowance:
    """How long each trade of one chunk may take. Several slow ones together must not outlast the job's limit either."""

    def __init__(self, chunk: Chunk, max_seconds: float | None) -> None:
        self._seconds = (max_seconds or math.inf) * (1 if chunk[0] == SLOW else _FIRST_SHARE)
        self._generous_until = time.monotonic() + 2 * self._seconds

    def __call__(self, spent_seconds: float = 0.0) -> AbstractContextManager[None]:
        """Returns a context that fails the trade in it with PUT_OFF, once it has had its time."""
        now = time.monotonic()
        least, most = (now + share * self._seconds - spent_seconds for share in (_LEAST_SHARE, 1))
        deadline = min(max(self._generous_until, least), most)

        def check() -> None:
            if time.monotonic() > deadline:
                raise NumericalError(PUT_OFF.message)

        return polling(check)
