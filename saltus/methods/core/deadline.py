"""How a long solve looks for a cancel and for its deadline as it goes."""

import math
import time

from saltus.polling import poll


class OutOfTime(Exception):
    """The deadline has passed, and the solver has an estimate to fall back on."""


class Deadline:
    """A solver checks it every few hundredths of a second."""

    def __init__(self, seconds: float | None = None) -> None:
        """`seconds` is the time allowed, from now."""
        self._ends_at = time.perf_counter() + (seconds or math.inf)
        self.has_estimate = False
        """The solver sets it. Until then the deadline is ignored, as there would be nothing to report."""
        self.ran_out = False

    def check(self) -> None:
        """Raises if the work was cancelled, or `OutOfTime` if it should end with the estimate so far."""
        poll()
        self.check_time()

    def check_time(self) -> None:
        """The second half of `check`, for `polling` to call."""
        if self.has_estimate and time.perf_counter() > self._ends_at:
            self.ran_out = True
            raise OutOfTime
