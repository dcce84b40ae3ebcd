"""Tasks on a Dask cluster. All that they need and make goes over the network."""

import logging
import pickle
import sys
import threading
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from epibayes.errors import EpibayesError, listed
from epibayes.spelling import on_command_line, option, spelled_for
from epibayes.tasks.identity import code_identity
from epibayes.tasks.processes import Worker
from epibayes.tasks.work import Answer, Tasks, Work

_SECONDS_TO_CONNECT = 10
_LOGGERS = ("distributed", "distributed.client", "tornado.application", "asyncio")
_THREAD = threading.local()


def on_cluster(
    work: Work, tasks: Tasks, scheduler: Any
) -> Generator[tuple[str, Answer], None, None]:
    try:
        import distributed
    except ImportError:
        raise EpibayesError(
            f"{option('scheduler')} needs Dask.\n"
            f"In the clone, run pip install '.[dask]'; or use {option('jobs')}."
        ) from None

    with _quiet(), _connected(distributed, scheduler) as client:
        left, names = dict.fromkeys(tasks), {}
        try:
            if not client.nthreads():
                print("The cluster has no workers yet. Waiting for them.", file=sys.stderr)
            for name, each in tasks.items():
                # As bytes, which Dask does not search for tasks of its own.
                question = pickle.dumps((work, each))
                future = client.submit(
                    _do, code_identity(), question, on_command_line(), pure=False
                )
                names[future] = name
            for future in distributed.as_completed(names, loop=client.loop):
                try:
                    answer = future.result()
                except Exception as error:
                    if client.status != "running":
                        break
                    answer = f"The cluster lost it ({type(error).__name__}).\nRun it again."
                future.release()
                del left[name := names.pop(future)]
                yield name, answer
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError):
                raise
        finally:
            for future in names:
                future.release()
        lost = (
            "The connection to the Dask scheduler was lost.\n"
            f"Start it and try again: {option('folder', 'DIR', flag='out')} keeps the results."
        )
        yield from ((name, lost) for name in left)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that is reported here in words."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _connected(distributed: Any, scheduler: Any) -> Iterator[Any]:
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    try:
        # A Client that is given a malformed address hangs, and prints a traceback when it goes.
        distributed.comm.resolve_address(str(address))
        client = distributed.Client(str(address), timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise EpibayesError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}.\n"
            "Give the address that `dask scheduler` printed, as in tcp://HOST:8786."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # a lost scheduler does not answer
            client.close()


def _do(wanted: Mapping[str, str], question: bytes, command_line: bool) -> Answer:
    """Dask runs this in a thread, and each thread keeps a process to do the work."""
    if not hasattr(_THREAD, "worker"):
        _THREAD.worker = Worker()
    with spelled_for(command_line=command_line):
        answer = _THREAD.worker.ask(_checked, {"wanted": wanted, "question": question})
    if isinstance(answer, str) and isinstance(_THREAD.worker.ask(_check, {"wanted": wanted}), str):
        _THREAD.worker.retire()  # so that the next one sees an update
    return answer


def _checked(wanted: Mapping[str, str], question: bytes) -> Any:
    _check(wanted)
    work, arguments = pickle.loads(question)
    return work(**arguments)


def _check(wanted: Mapping[str, str]) -> None:
    """In the process that does the work, whose code may be newer or older than Dask's copy."""
    found = code_identity()
    if odd := [f"{k} {found.get(k)} (here {v})" for k, v in wanted.items() if found.get(k) != v]:
        raise EpibayesError(
            f"A worker has {listed(odd)}, so its results could differ.\nInstall the same on each."
        )
