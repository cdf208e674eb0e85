import signal
import sys
from itertools import count

import pytest

from app.supervisor.stop_signals import StopSignals

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@pytest.fixture(autouse=True)
def _own_handlers():
    before = {number: signal.signal(number, signal.SIG_DFL) for number in SIGNALS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def signal_during(call, number, step):
    """Raises the signal at one step of the interpreter inside the call. Returns whether the call had that many."""
    steps = count()

    def trace(frame, event, _):
        frame.f_trace_opcodes = True
        if next(steps) == step:
            signal.raise_signal(number)
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(before)
    return next(steps) > step


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_is_noticed_at_whatever_step_of_a_wait_it_comes(number):
    for step in count():
        stopping = StopSignals()
        was_raised = signal_during(lambda stopping=stopping: stopping.wait(0.001), number, step)
        assert stopping.wait(0) == was_raised
        if not was_raised:
            break
    assert step > 5


def test_a_second_signal_may_come_at_whatever_step_of_the_first_ones_handler():
    for step in count():
        stopping = StopSignals()
        was_raised = signal_during(lambda: signal.raise_signal(signal.SIGINT), signal.SIGINT, step)
        assert stopping.wait(0)
        if not was_raised:
            break
    assert step > 5
