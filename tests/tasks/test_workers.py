"""What a worker imports, how it ends, and which results may be reused."""

import json
import os
import select
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import pytest

import epibayes as eb
from epibayes.files import bundled
from epibayes.progress import Progress
from epibayes.spelling import spelled_for
from epibayes.tasks import run_tasks

pytestmark = pytest.mark.slow

HOME = Path(eb.__file__).parents[1]
WORK = """
import os, signal, subprocess, sys, time, warnings
import numpy, threadpoolctl
from epibayes.errors import EpibayesError
from epibayes.spelling import option
from epibayes.tasks.work import Product

def plain(x):
    import random
    warnings.warn("a library's warning")
    return numpy.sqrt(x)

def refuse():
    raise EpibayesError(option("fixed", {"gamma": 0.25}))

def threads():
    return sorted({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})

def files(names):
    return Product(1, {name: name.encode() for name in names})

def die(how):
    if how == "exit":
        sys.exit("libstan.so is missing")
    os.kill(os.getpid(), getattr(signal, how))

def stay(pipe):
    with open(pipe, "wb", 0) as held:
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], stdout=held)
        held.write(b"busy")
        time.sleep(60)
"""
posix = pytest.mark.skipif(os.name == "nt", reason="needs signals and named pipes")


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    (folder / "worker_jobs.py").write_text(WORK)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield import_module("worker_jobs")


def run(function, folder=None, workers=1, more=None, **arguments):
    where = {"folder": folder, "workers": workers, "progress": Progress(), **(more or {})}
    return run_tasks(function, {"a": arguments}, **where)


def shadow(folder):
    for name in ("signal", "random", "numpy", "pickle", "click"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")


def test_a_worker_ignores_the_current_folder_and_prints_nothing(work, tmp_path, monkeypatch, capfd):
    shadow(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", str(tmp_path), *sys.path])  # as in a notebook
    assert run(work.plain, x=9).results == {"a": 3} and capfd.readouterr() == ("", "")


def test_the_module_command_ignores_the_current_folder(command, tmp_path):
    shadow(tmp_path)
    assert eb.__version__ in command("--version").stdout


@posix
@pytest.mark.parametrize(
    ("how", "cause"),
    [("exit", "libstan.so is missing"), ("SIGTERM", "SIGTERM"), ("SIGKILL", "memory")],
)
def test_a_death_is_told_with_its_cause(work, how, cause):
    told = run(work.die, how=how).failures["a"]
    assert cause in told and ("memory" in told) == (how == "SIGKILL")


@pytest.mark.parametrize("where", ["caller", "process", "dask"])
def test_a_worker_spells_options_as_its_caller_does(work, where):
    with ExitStack() as stack:
        more = {}
        if where == "dask":
            local = {"processes": False, "threads_per_worker": 1, "dashboard_address": None}
            client = import_module("distributed").Client(set_as_default=False, **local)
            more["scheduler"] = stack.enter_context(client)
        asked = {"workers": int(where == "process"), "more": more}
        assert run(work.refuse, **asked).failures["a"] == "fixed={'gamma': 0.25}"
        with spelled_for(command_line=True):
            assert run(work.refuse, **asked).failures["a"] == "--set gamma=0.25"
            if where != "caller" and os.name != "nt":
                assert "--jobs" in run(work.die, how="SIGKILL", **asked).failures["a"]


def test_a_worker_keeps_its_linear_algebra_to_one_thread(work, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    assert run(work.threads).results["a"] in ([1], [])  # macOS's own BLAS is not listed


def test_a_death_as_windows_reports_it():
    from epibayes.tasks.processes import cause_of_death

    assert "0xC0000005" in cause_of_death(0xC0000005, "")
    assert "memory" in cause_of_death(0xC0000017, "")


@posix
@pytest.mark.parametrize("system", ["posix", "windows", "forked"])
def test_a_busy_worker_ends_with_its_killed_caller(work, tmp_path, system):
    """The worker and its child hold a pipe, whose end shows that both are gone."""
    os.mkfifo(pipe := tmp_path / "pipe")
    script = f"""
import os, sys, threading, worker_jobs
from epibayes.tasks import processes
if {system == "windows"}:  # where a process keeps its dead parent's id
    processes._SCRIPT = "import os; os.getppid = lambda: 1\\n" + processes._SCRIPT
def fork():
    sys.stdin.read(1)
    if {system == "forked"} and not os.fork():
        sys.stdin.read()
        os._exit(0)
    print(flush=True)
threading.Thread(target=fork).start()
processes.Worker().ask(worker_jobs.stay, dict(pipe={str(pipe)!r}))
"""
    paths = {"PYTHONPATH": os.pathsep.join([str(HOME), str(Path(work.__file__).parent)])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    line = [sys.executable, "-c", script]
    with (
        subprocess.Popen(line, env=os.environ | paths, **pipes) as caller,
        pipe.open("rb", 0) as held,
    ):
        assert held.read(4) == b"busy"
        caller.stdin.write(b"x")
        caller.stdout.readline()
        caller.send_signal(signal.SIGKILL)
        assert select.select([held], [], [], 20)[0] and held.read() == b""


def test_changed_code_is_not_resumed_from(work, tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(
        HOME / "epibayes", clone / "epibayes", ignore=shutil.ignore_patterns("*.pyc", "_bundled")
    )
    shutil.copytree(bundled("stan"), clone / "stan")
    script = (
        "import pathlib; from epibayes import tasks, progress; print(tasks.run_tasks(dict,"
        " {'a': {}}, folder=pathlib.Path('kept'), workers=0, progress=progress.Progress()).reused)"
    )

    def reused():
        return json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=clone))

    assert [reused(), reused()] == [0, 1]
    python, template, stan = (
        max((clone / folder).rglob(pattern)).relative_to(clone)
        for folder, pattern in [("epibayes", "*.py"), ("stan", "*.jinja"), ("stan", "*.stan")]
    )
    for name in (python, template, stan):
        (clone / name).write_bytes((clone / name).read_bytes() + b"\n")
        assert reused() == 0
    (clone / name).write_bytes((clone / name).read_bytes().replace(b"\n", b"\r\n"))
    clone = clone.rename(tmp_path / "moved")
    assert reused() == 1


def test_another_cmdstan_is_not_resumed_from(monkeypatch, tmp_path, school):
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)
    monkeypatch.setattr("epibayes.batch.one_region.forecast", lambda cases, **_: eb.forecast(cases))
    reused = []
    for version in ("2.37.0", "2.37.0", "2.38.0"):
        monkeypatch.setattr("epibayes.engine.backends.cmdstan.version", lambda v=version: v)
        made = eb.forecast_each({"a": school}, model="sir", engine="cmdstan", folder=tmp_path)
        reused.append(made.reused)
    assert reused == [0, 1, 0]


def test_a_task_removes_only_its_own_old_files(work, tmp_path):
    run(work.files, tmp_path, 0, names=[".sir.nc", ".sis.nc", ".sirs.nc", ".seir.nc"])
    for name in ("a.sis.nc", "a.seir.nc"):
        (tmp_path / name).write_text("mine")
    done = run(work.files, tmp_path, 0, names=[".sir.nc", ".seir.nc"])
    found = {path.name: path.read_text() for path in tmp_path.glob("*.nc*")}
    kept = {"a.sis.nc": "mine", "a.seir.nc.bak": "mine"}
    assert found == {"a.sir.nc": ".sir.nc", "a.seir.nc": ".seir.nc"} | kept
    assert "a.seir.nc.bak" in done.warnings[0]


def test_a_dask_worker_with_other_code_is_refused(work):
    from epibayes.tasks import cluster, identity

    question = cluster.pickle.dumps((work.files, {"names": []}))
    for name in ("epibayes code", "numpy"):
        answer = cluster._do(identity.code_identity() | {name: "other"}, question, False)
        assert name in answer and "Install the same" in answer


def test_a_malformed_address_is_refused_before_a_client_is_made(work, monkeypatch):
    class Client:
        def __init__(self, *_, **__):
            pytest.fail("Dask's client would hang on it, and print a traceback.")

    monkeypatch.setattr("distributed.Client", Client)
    asked = {"folder": None, "workers": 0, "progress": Progress("tasks", False)}
    with pytest.raises(eb.EpibayesError, match="Cannot reach a Dask scheduler"):
        run_tasks(work.plain, {"a": {"x": 1}}, scheduler="tcp://127.0.0.1:PORT", **asked)


def test_a_lost_scheduler_keeps_what_was_done_and_prints_no_traceback(work, tmp_path):
    script = """
import asyncio, os, distributed
async def serve():
    where = dict(host="127.0.0.1", dashboard_address=None)
    scheduler = await distributed.Scheduler(port=0, **where)
    async with distributed.Worker(scheduler.address, nthreads=1, **where):
        print(scheduler.address, flush=True)
        await asyncio.to_thread(input)
        os._exit(1)
asyncio.run(serve())
"""
    caller = """
import json, pathlib, sys, time, worker_jobs
from epibayes import progress, tasks
class Ending(progress.Progress):
    def reach(self, done):
        if done == 1:
            print(flush=True)
            input()
done = tasks.run_tasks(worker_jobs.plain, {str(x): dict(x=x) for x in range(4)}, workers=0,
    folder=pathlib.Path("kept"), progress=Ending(), scheduler=sys.argv[1])
print(json.dumps([done.results, done.failures]))
"""
    paths = {"PYTHONPATH": os.pathsep.join([str(HOME), str(Path(work.__file__).parent)])}
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    both = {"cwd": tmp_path, "text": True, "env": os.environ | paths, **pipes}
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.DEVNULL, **both
    ) as dask:
        line = [sys.executable, "-c", caller, dask.stdout.readline().strip()]
        with subprocess.Popen(line, stderr=subprocess.PIPE, **both) as client:
            client.stdout.readline()
            dask.communicate("\n")
            out, err = client.communicate("\n", timeout=120)
    results, failures = json.loads(out)
    assert (client.returncode, err) == (0, "") and len(list(tmp_path.glob("kept/*"))) == len(
        results
    ) == 1
    assert len(failures) == 3 and all("scheduler was lost" in each for each in failures.values())
