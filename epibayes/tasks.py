"""Many independent tasks, on all cores, kept on disk so that a second run does only the rest.

Workers are processes, because a stanli model crashes in a second thread. They are started afresh,
not forked, and never import the caller's script, which therefore needs no `__main__` guard.
"""

import hashlib
import json
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from epibayes import __version__
from epibayes.errors import EpibayesError
from epibayes.files import check_writable, write_text
from epibayes.progress import Progress

Work = Callable[..., Any]
Tasks = Mapping[str, Mapping[str, Any]]
_Answer = tuple[str, str | EpibayesError]  # a task's name, and its result as JSON

# Ctrl-C is for the caller, who then ends the workers.
_WORKER = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from epibayes.tasks import serve; serve()"
)


@dataclass(frozen=True)
class Outcome:
    """By name, in the tasks' order. A failure is the text of an EpibayesError, and is not kept."""

    results: dict[str, Any]
    failures: dict[str, str]
    reused: int


def run_tasks(
    work: Work, tasks: Tasks, *, folder: Path | None, workers: int, progress: Progress
) -> Outcome:
    """`work(**arguments)` for each task that `folder` does not hold with just these arguments.

    `work` is a module's function that returns what JSON can hold. A name must suit a file.
    """
    results: dict[str, Any] = {}
    if folder:
        check_writable(folder)
        of = [__version__, work.__module__, work.__name__]
        marks = {name: fingerprint([of, arguments]) for name, arguments in tasks.items()}
        for name in tasks:
            with suppress(OSError, ValueError, KeyError, TypeError):  # damaged is as good as absent
                kept = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
                if kept["fingerprint"] == marks[name]:
                    results[name] = kept["result"]
    left, failures = {name: tasks[name] for name in tasks if name not in results}, {}
    progress.stage(f"{len(left)} to do", len(left))
    with closing(_finished(work, left, min(workers, len(left)))) as finished:
        for count, (name, answer) in enumerate(finished, start=1):
            progress.reach(count)
            if isinstance(answer, EpibayesError):
                failures[name] = str(answer)
                continue
            results[name] = json.loads(answer)
            if folder:
                entry = f'{{"fingerprint": "{marks[name]}", "result": {answer}}}\n'
                write_text(folder / f"{name}.json", entry)
    return Outcome(
        {name: results[name] for name in tasks if name in results},
        {name: failures[name] for name in tasks if name in failures},
        len(tasks) - len(left),
    )


def fingerprint(value: Any) -> str:
    """The same for equal contents, in any process."""
    return hashlib.sha256(json.dumps(value, default=_plain, sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if hasattr(value, "to_csv"):
        return value.to_csv()
    if hasattr(value, "to_dict"):
        return repr(value.to_dict())  # in its own order, which in a model decides the draws
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _attempt(work: Work, arguments: Mapping[str, Any]) -> str | EpibayesError:
    try:
        return json.dumps(work(**arguments), separators=(",", ":"))
    except EpibayesError as error:
        return EpibayesError(str(error))


def _finished(work: Work, tasks: Tasks, workers: int) -> Generator[_Answer, None, None]:
    if workers <= 1:
        yield from ((name, _attempt(work, arguments)) for name, arguments in tasks.items())
        return
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def ask(name: str) -> _Answer:
        worker = idle.get()
        try:
            pickle.dump((work, tasks[name]), worker.stdin)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise EpibayesError(
                f"The process that worked on {name} ended early, perhaps for lack of memory.\n"
                "Try again with fewer --cores."
            ) from None
        finally:
            idle.put(worker)
        if not isinstance(answer, str | EpibayesError):
            raise answer
        return name, answer

    processes: list[Any] = []
    threads = ThreadPoolExecutor(workers)
    try:
        for _ in range(workers):
            line = [sys.executable, "-c", _WORKER, *sys.path]
            processes.append(subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            idle.put(processes[-1])
        for future in as_completed([threads.submit(ask, name) for name in tasks]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.kill()
        threads.shutdown()
        for process in processes:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass


def serve() -> None:
    """A worker's life, which ends when the caller's does."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the work prints must not mix with the answers
    with suppress(EOFError, BrokenPipeError):
        while True:
            work, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer: str | Exception = _attempt(work, arguments)
            except Exception as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
