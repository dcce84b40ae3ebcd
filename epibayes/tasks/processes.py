"""Tasks on this machine's cores.

Workers are processes, because a stanli model crashes in a second thread. They are started afresh,
not forked, and never import the caller's script, which therefore needs no `__main__` guard.

loky does not serve here. One killed worker fails every task of its pool, a busy worker outlives a
killed caller, a dead worker's last output is lost, and its helper process imports from the
current folder.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from contextvars import copy_context
from typing import Any

from epibayes.spelling import on_command_line, option
from epibayes.tasks.identity import PACKAGE
from epibayes.tasks.work import Answer, Tasks, Work

# Nothing is imported before the path is set, and the package is the very one that the caller has.
_SCRIPT = """\
import sys
home, sys.path[:] = sys.argv[1], sys.argv[2:]
from importlib import machinery, util
spec = machinery.PathFinder.find_spec("epibayes", [home])
sys.modules["epibayes"] = util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["epibayes"])
from epibayes.tasks.worker_process import serve
serve()
"""
_OUT_OF_MEMORY = (0xC0000017, 0xC000012D)  # as Windows ends a process
_TASKS_PER_PROCESS = 50  # after which a new process gives back whatever memory the old one held


class Worker:
    """A process that does one task at a time, and is replaced if it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._asked, self._is_closed, self._lock = 0, False, threading.Lock()

    def ask(self, work: Work, arguments: Mapping[str, Any]) -> Answer:
        question, cause = pickle.dumps((work, arguments, on_command_line())), "it was stopped."
        for _ in range(2):
            with self._lock:
                if self._is_closed:
                    break
                try:
                    self._process = self._process or self._start()
                except OSError as error:
                    return f"Its process could not start: {error}.\nLower {option('jobs')}."
            try:
                pickle.dump(question, self._process.stdin)
                self._process.stdin.flush()
                answer = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(5)
                status = self._process.returncode
                self.retire()
                cause = cause_of_death(status, b"".join(self._last_output).decode(errors="replace"))
                continue
            self._asked += 1
            if self._asked >= _TASKS_PER_PROCESS:
                self.retire()
            return answer
        return f"Its process ended early twice: {cause}"

    def _start(self) -> Any:
        line = [sys.executable, "-P", "-c", _SCRIPT, str(PACKAGE.parent), *_search_path()]
        pipe = subprocess.PIPE
        # A group of its own, so that what it starts can be ended with it. Windows ignores this.
        process: Any = subprocess.Popen(line, stdin=pipe, stdout=pipe, stderr=pipe, process_group=0)
        self._asked, self._last_output = 0, deque[bytes](maxlen=5)
        self._listener = threading.Thread(
            target=_read_lines, args=(process.stderr, self._last_output), daemon=True
        )
        self._listener.start()
        return process

    def interrupt(self) -> None:
        """From another thread, for good."""
        with self._lock:
            self._is_closed = True
            if self._process is not None:
                _kill(self._process)

    def retire(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            _kill(process)
            process.wait()
            self._listener.join(1)
            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):
                    pipe.close()


def _search_path() -> list[str]:
    """The caller's, with the current folder last: a signal.py there must not pass for Python's."""

    def is_current(entry: str) -> bool:
        with suppress(OSError):
            return os.path.samefile(entry or os.curdir, os.curdir)
        return False

    return sorted(map(str, sys.path), key=is_current)


def _read_lines(pipe: Any, lines: deque[bytes]) -> None:
    with pipe:
        lines.extend(line for line in pipe if line.strip())


def _kill(process: Any) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        elif process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)


def cause_of_death(status: int | None, printed: str) -> str:
    """From a process's exit status, which is minus a signal's number, and its last output."""
    if status == -9 or status in _OUT_OF_MEMORY:
        return f"it was killed, as the system does when memory runs out.\nLower {option('jobs')}."
    if status is None:
        cause = "its answer could not be read"
    elif status < 0:
        name = {each.value: each.name for each in signal.Signals}.get(-status, -status)
        cause = f"it was ended by the signal {name}"
    elif status >= 0xC0000000:
        cause = f"it crashed with the Windows status 0x{status:X}"
    else:
        cause = f"it exited with status {status}"
    if lines := printed.strip().splitlines():
        cause += f', after printing "{lines[-1].strip()[:300]}"'
    return f"{cause}.\nRun it alone to see more, and check the installation with `epibayes doctor`."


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
        # The context says how messages spell an option.
        for future in as_completed(threads.submit(copy_context().run, ask, name) for name in tasks):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.interrupt()
        threads.shutdown()
        for worker in workers:
            worker.retire()
