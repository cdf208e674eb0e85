"""Work that would hold the event loop up: parsing, planning and rendering.

It starts in a thread. But a parser keeps the interpreter's lock for as long as one call lasts, so work that turns out
to be large starts again in a helper process, which also gives all its memory back when it ends.
"""

import asyncio
import multiprocessing
import pickle
import socket
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from math import inf
from typing import ParamSpec, TypeVar

from saltus.errors import dates_in_range
from workers.jobs.snapshots import Snapshots
from workers.records.record_store import RecordStore
from workers.settings import Settings
from workers.store.blobs import StoredBlob
from workers.store.connections import connect
from workers.store.desks import Desk

Arguments = ParamSpec("Arguments")
T = TypeVar("T")

_MAX_BYTES_IN_THREAD = 2**19  # of JSON, which no one call takes more than about 20 ms to read or write

_threads = ThreadPoolExecutor(32, "light")  # enough that those which wait for a frozen Redis leave some for the rest
_helpers = ThreadPoolExecutor(4, "heavy")  # each waits for one process, which may take a gigabyte
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(["app.api"])
_bytes_left: ContextVar[float] = ContextVar("bytes_left", default=inf)


class HelperDied(Exception):
    """The helper process ended without an answer."""


class _TooLargeForThread(BaseException):
    """Abandons work in a thread, to start it again in a process. It is no `Exception`, so the work cannot catch it."""


async def offload(work: Callable[Arguments, T], *arguments: Arguments.args, **options: Arguments.kwargs) -> T:
    """Calls `work` away from the event loop, and returns its result.

    It may be started twice, so it must change nothing before its last call of `count_bytes_to_parse`. It must be a
    module-level function, whose arguments, result and errors can be pickled.
    """
    loop, call = asyncio.get_running_loop(), partial(work, *arguments, **options)
    try:
        return await loop.run_in_executor(_threads, _in_thread, call)
    except _TooLargeForThread:
        return await loop.run_in_executor(_helpers, _in_helper, call)


def prepare_helpers() -> None:
    """Starts the process from which helpers are forked. Its imports would otherwise delay the first large request."""
    _helpers.submit(_in_helper, int)


def count_bytes_to_parse(json_bytes: float) -> None:
    """Declares that offloaded work is about to parse this much JSON. Past a limit, the work restarts in a process."""
    left = _bytes_left.get()
    if left < json_bytes:
        raise _TooLargeForThread
    if left < inf:
        _bytes_left.set(left - json_bytes)


def record_store(desk: Desk) -> RecordStore:
    """Returns the desk's records, with the size of each that is read counted towards the limit of a thread."""
    return RecordStore(desk, on_read=count_bytes_to_parse)


def snapshots(desk: Desk) -> Snapshots:
    return Snapshots(desk, on_read=count_bytes_to_parse)


def read_blob(text: StoredBlob, settings: Settings) -> bytes:
    """Returns a blob's content, with its size counted towards the limit of a thread."""
    count_bytes_to_parse(text.size)
    return text.read(connect(settings))


def _in_thread(call: Callable[[], T]) -> T:
    _bytes_left.set(_MAX_BYTES_IN_THREAD)
    with dates_in_range():
        return call()


def _in_helper(call: Callable[[], T]) -> T:
    """Makes a call in a new process, over a socket. A process pool would copy a large body while holding the GIL."""
    ours, theirs = socket.socketpair()
    helper = _processes.Process(target=_serve_call, args=[theirs], daemon=True)
    with theirs:
        helper.start()
    try:
        with ours, ours.makefile("rwb") as channel:
            pickle.dump(call, channel)
            channel.flush()
            answer: T | Exception = pickle.load(channel)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise HelperDied from None
    finally:
        helper.join()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _serve_call(connection: socket.socket) -> None:
    # The API may have stopped meanwhile.
    with suppress(ConnectionError), connection, connection.makefile("rwb") as channel:
        try:
            with dates_in_range():
                answer = pickle.load(channel)()
        except Exception as error:
            error.add_note(traceback.format_exc())  # a traceback is not pickled
            answer = error
        pickle.dump(answer, channel)
