"""Many independent tasks, kept on disk so that a second run does only the rest."""

import hashlib
import json
import os
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from epibayes import machine
from epibayes.arguments import whole
from epibayes.errors import EpibayesError
from epibayes.files import WriteError, aside_warning, check_writable, unsaved_warning
from epibayes.progress import Progress
from epibayes.spelling import option
from epibayes.tasks.identity import code_identity
from epibayes.tasks.processes import in_processes
from epibayes.tasks.resuming import check_free, keep, kept
from epibayes.tasks.work import Answer, Tasks, Work, attempt


@dataclass(frozen=True)
class Outcome:
    """By name, in the tasks' order. A failure is the text of its error, and is not kept.

    `unsaved` are the results that the folder could not take, and `warnings` tell of the folder.
    """

    results: dict[str, Any]
    failures: dict[str, str]
    reused: int
    unsaved: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def workers_for(jobs: object, scheduler: object, usual: int | None = None) -> int:
    """How many processes `jobs` asks for. By default one a core, and at most `usual`."""
    if jobs is None:
        return machine.cores() if usual is None else min(machine.cores(), usual)
    if scheduler is not None:
        raise EpibayesError(
            f"{option('jobs')} is for this machine, {option('scheduler')} for a cluster. Keep one."
        )
    return whole("jobs", jobs, 1)


def run_tasks(
    work: Work,
    tasks: Tasks,
    *,
    folder: Path | None,
    workers: int,
    progress: Progress,
    scheduler: Any = None,
    engine: str = "",
) -> Outcome:
    """`work(**arguments)` for each task that `folder` does not hold with just these arguments.

    `work` is a module's function. It returns what JSON can hold, or a `Product` if it has files
    too; only the caller writes. A name must suit a file. With no workers, the caller does the work.
    What other code made, or another version of the `engine`, is done again.
    """
    results: dict[str, Any] = {}
    if folder:
        check_writable(folder)
        check_free(folder, tasks)
        of = [code_identity(), engine, work.__module__, work.__name__]
        marks = {name: fingerprint([of, arguments]) for name, arguments in tasks.items()}
        records = {name: kept(folder, name, marks[name]) for name in tasks}
        results = {name: record["result"] for name, record in records.items() if record}
    moved: list[Path] = []
    unsaved: dict[str, str] = {}
    left, failures = {name: tasks[name] for name in tasks if name not in results}, {}
    progress.stage(f"{len(left)} to do", len(left))
    with closing(_finished(work, left, min(workers, len(left)), scheduler)) as finished:
        for count, (name, answer) in enumerate(finished, start=1):
            progress.reach(count)
            if isinstance(answer, str):
                failures[name] = answer
                continue
            results[name] = json.loads(answer.result)
            if folder:
                try:
                    moved += keep(folder, name, marks[name], answer)
                except WriteError as error:
                    unsaved[name] = error.reason
    said = [aside_warning(moved)] if moved else []
    for reason in dict.fromkeys(unsaved.values()):
        lost = [f"{folder}{os.sep}{name}" for name in unsaved if unsaved[name] == reason]
        said.append(unsaved_warning(lost, reason))
    return Outcome(
        {name: results[name] for name in tasks if name in results},
        {name: failures[name] for name in tasks if name in failures},
        len(tasks) - len(left),
        tuple(unsaved),
        tuple(said),
    )


def _finished(
    work: Work, tasks: Tasks, workers: int, scheduler: Any
) -> Generator[tuple[str, Answer], None, None]:
    if scheduler is not None and tasks:
        from epibayes.tasks.cluster import on_cluster

        yield from on_cluster(work, tasks, scheduler)
    elif workers:
        yield from in_processes(work, tasks, workers)
    else:
        yield from ((name, attempt(work, arguments)) for name, arguments in tasks.items())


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
