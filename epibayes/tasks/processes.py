"""Tasks on this machine's cores.

Workers are processes, because a stanli model crashes in a second thread. They are started afresh,
not forked, and never import the caller's script, which therefore needs no `__main__` guard.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any

from epibayes.tasks.work import Answer, Tasks, Work, attempt

# Ctrl-C is for the caller, who then ends the workers.
_SCRIPT = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from epibayes.tasks.processes import serve; serve()"
)
_LIFE = 50  # tasks, after which a new process gives back whatever memory the old one held


class Worker:
    """A process that does one task at a time, and is replaced if it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._asked, self._is_closed, self._lock = 0, False, threading.Lock()

    def ask(self, work: Work, arguments: Mapping[str, Any]) -> Answer:
        question = pickle.dumps((work, arguments))
        for _ in range(2):
            with self._lock:
                if self._is_closed:
                    break
                if self._process is None:
                    line = [sys.executable, "-c", _SCRIPT, *sys.path]
                    pipe = subprocess.PIPE
                    self._process, self._asked = subprocess.Popen(line, stdin=pipe, stdout=pipe), 0
            try:
                self._process.stdin.write(question)
                self._process.stdin.flush()
                answer = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self.retire()
                continue
            self._asked += 1
            if self._asked >= _LIFE:
                self.retire()
            return answer
        return "Its process ended early twice, perhaps for lack of memory.\nTry fewer --jobs."

    def interrupt(self) -> None:
        """From another thread, for good."""
        with self._lock:
            self._is_closed = True
            if self._process is not None:
                self._process.kill()

    def retire(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                process.kill()


def in_processes(work: Work, tasks: Tasks, size: int) -> Generator[tuple[str, Answer], None, None]:
    workers = [Worker() for _ in range(size)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def ask(name: str) -> tuple[str, Answer]:
        worker = idle.get()
        try:
            return name, worker.ask(work, tasks[name])
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(size)
    try:
        # Only as_completed holds the futures, and it lets go of each, with its files.
        for future in as_completed(threads.submit(ask, name) for name in tasks):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.interrupt()
        threads.shutdown()
        for worker in workers:
            worker.retire()


def serve() -> None:
    """A worker's life, which ends when the caller's does."""
    answers = os.fdopen(os.dup(1), "wb", buffering=1 << 16)
    os.dup2(2, 1)  # what the work prints must not mix with the answers
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            pickle.dump(attempt(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
