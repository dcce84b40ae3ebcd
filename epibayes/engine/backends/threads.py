"""Keeps a fork, and the interpreter's exit, clear of other threads that are inside Stan.

A forked child would find Stan's locks taken for good. A daemon thread that calls back from C++
while Python shuts down, as a web server's may, aborts the process.
"""

import atexit
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_turn = threading.RLock()
_stops: set[Callable[[], None]] = set()
_exiting: threading.Thread | None = None


@contextmanager
def in_turn() -> Iterator[None]:
    """One thread at a time. A fork or an exit waits for it."""
    with _turn:
        _end_if_exiting()
        yield


@contextmanager
def stopped_at_exit(stop: Callable[[], None]) -> Iterator[None]:
    """For long work, in any number of threads. An exit calls `stop`, and waits."""
    _stops.add(stop)
    try:
        _end_if_exiting()
        yield
    finally:
        _stops.discard(stop)
    _end_if_exiting()


def _end_if_exiting() -> None:
    if _exiting not in (None, threading.current_thread()):
        raise SystemExit  # which ends a thread silently


@atexit.register
def _wind_up() -> None:
    global _exiting
    _exiting = threading.current_thread()
    with _turn:
        for stop in _stops.copy():
            stop()
    while _stops:
        time.sleep(0.01)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_turn.acquire, after_in_parent=_turn.release)
    os.register_at_fork(after_in_child=_turn.release)
    os.register_at_fork(after_in_child=_stops.clear)
