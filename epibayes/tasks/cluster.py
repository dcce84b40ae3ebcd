"""Tasks on a Dask cluster. All that they need and make goes over the network."""

import logging
import pickle
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

from epibayes import __version__
from epibayes.errors import EpibayesError
from epibayes.tasks.processes import Worker
from epibayes.tasks.work import Answer, Tasks, Work

_SECONDS_TO_CONNECT = 10
_THREAD = threading.local()


def on_cluster(
    work: Work, tasks: Tasks, scheduler: Any
) -> Generator[tuple[str, Answer], None, None]:
    try:
        import distributed
    except ImportError:
        raise EpibayesError(
            "--scheduler needs Dask.\nIn the clone, run pip install '.[dask]'; or use --jobs."
        ) from None

    with _connected(distributed, scheduler) as client:
        if not client.nthreads():
            print("The cluster has no workers yet. Waiting for them.", file=sys.stderr)
        # As bytes, which Dask does not search for tasks of its own.
        names = {
            client.submit(_do, __version__, pickle.dumps((work, each)), pure=False): name
            for name, each in tasks.items()
        }
        try:
            for future in distributed.as_completed(names, loop=client.loop):
                name = names.pop(future)
                try:
                    answer = future.result()
                except Exception as error:
                    answer = f"The cluster lost it ({type(error).__name__}).\nRun it again."
                future.release()
                yield name, answer
        finally:
            for future in names:
                future.release()


@contextmanager
def _connected(distributed: Any, scheduler: Any) -> Iterator[Any]:
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    logger = logging.getLogger("distributed")
    level = logger.level
    try:
        logger.setLevel(logging.CRITICAL)  # it would print the traceback as well
        client = distributed.Client(str(address), timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise EpibayesError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}.\n"
            "Give the address that `dask scheduler` printed, as in tcp://HOST:8786."
        ) from None
    finally:
        logger.setLevel(level)
    with client:
        yield client


def _do(version: str, question: bytes) -> Answer:
    """Dask runs this in a thread, where stanli cannot run, so each thread keeps a process."""
    if version != __version__:
        return f"A worker has epibayes {__version__}, not {version}.\nInstall the same on each."
    if not hasattr(_THREAD, "worker"):
        _THREAD.worker = Worker()
    return _THREAD.worker.ask(*pickle.loads(question))
