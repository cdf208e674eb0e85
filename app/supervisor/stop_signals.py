"""The signals that ask `saltus serve` to stop."""

import signal
import time


class StopSignals:
    """Catches Ctrl-C, SIGTERM and a hang-up from the moment it is made, and remembers that one came.

    It takes no lock, and so cannot use a `threading.Event`. A handler runs between two steps of the main thread, and
    would wait for ever for a lock that this thread holds.
    """

    def __init__(self) -> None:
        self._has_come = False
        signal.signal(signal.SIGINT, self._note)
        signal.signal(signal.SIGTERM, self._note)
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as nohup leaves it
            signal.signal(signal.SIGHUP, self._note)

    def wait(self, seconds: float) -> bool:
        """Sleeps this long unless a signal has come already, and returns whether one has come by the end."""
        if not self._has_come:
            time.sleep(seconds)
        return self._has_come

    def _note(self, *_: object) -> None:
        self._has_come = True
