"""The main loop of a worker process, which ends with its caller, even in the middle of a task."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import BinaryIO

from threadpoolctl import threadpool_limits

from epibayes.spelling import spelled_for
from epibayes.tasks.work import attempt


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, who ends the workers
    asking, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=1 << 16)
    # On Windows, a library that looks at standard input hangs while a thread waits to read it.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the work prints must not mix with the answers
    questions: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(asking, questions), daemon=True).start()
    threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()
    while True:
        # Unpickling imports the work's libraries, which belong in the thread that uses them.
        work, arguments, command_line = pickle.loads(questions.get())
        # There is a worker for each core, so more threads would only compete.
        with spelled_for(command_line=command_line), threadpool_limits(1):
            pickle.dump(attempt(work, arguments), answers)
        answers.flush()


def _listen(asking: BinaryIO, questions: queue.SimpleQueue[bytes]) -> None:
    """Every system closes a process's pipes, however it dies."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            questions.put(pickle.load(asking))
    _end()


def _watch(caller: int) -> None:
    """A fork of the caller would hold its pipe open."""
    while os.getppid() == caller:
        time.sleep(0.5)
    _end()


def _end() -> None:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # with any chains of CmdStan
    os._exit(1)
