"""Fits from other threads. Each scene has a process of its own, since a fault ends the process."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import ROOT

import epibayes as eb
from epibayes.engine.backends import embedded
from epibayes.progress import Progress

OPENING = """
import gc, os, sys, threading, time, warnings
from concurrent.futures import ThreadPoolExecutor
import epibayes as eb

def school(model="sir", **options):
    return eb.fit(model, eb.dataset("boarding-school"), **options)

def elsewhere(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()
"""


def run(script):
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT / "tests")]))
    done = subprocess.run(
        [sys.executable, "-X", "faulthandler", "-c", OPENING + textwrap.dedent(script)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | {"PYTHONPATH": paths},
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.sampling
def test_short_lived_threads_and_then_the_main_one_give_the_same_draws(school_sir):
    done = run("""
        for fit in (elsewhere(school), elsewhere(school), school()):
            print(fit.draws["R0"].sum(), elsewhere(lambda: eb.evidence(fit)).log_evidence)
            elsewhere(gc.collect)
    """)
    alone = [school_sir.draws["R0"].sum(), eb.evidence(school_sir).log_evidence]
    assert list(map(float, done.stdout.split())) == alone * 3


@pytest.mark.sampling
def test_a_pool_gives_what_one_thread_gives(tmp_path):
    done = run(f"""
        from support.every_method import fit_by
        warnings.simplefilter("ignore", eb.EpibayesWarning)

        def work(kind):
            path = os.path.join({str(tmp_path)!r}, str(threading.get_ident()))
            fit_by(kind, progress=True).save(path)
            fit = eb.load(path)
            return fit.summary().to_csv(), kind == "nuts" and eb.forecast(fit).paths.tolist()

        kinds, stdout = ["nuts", "nuts", "poisson", "events", "markov", "squares"], sys.stdout
        with ThreadPoolExecutor(len(kinds)) as pool:
            together = list(pool.map(work, kinds))
        print(together[0] == together[1], together[1:] == list(map(work, kinds[1:])))
        print(sys.stdout is stdout)
    """)
    assert done.stdout.split() == ["True"] * 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork here")
@pytest.mark.sampling
def test_a_fork_and_an_exit_while_other_threads_fit(school_sir):
    done = run("""
        from epibayes.progress import Progress
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        school()
        sampling = threading.Event()
        Progress.reach = lambda bar, done: done > 1000 and sampling.set()
        Progress.stage = lambda *_: None
        options = {"draws": 500_000, "progress": True}
        threading.Thread(target=school, kwargs=options, daemon=True).start()
        sampling.wait()
        if not os.fork():
            print(elsewhere(school).draws["R0"].sum())
            sys.exit()
        print(os.wait()[1])
    """)
    assert list(map(float, done.stdout.split())) == [school_sir.draws["R0"].sum(), 0]
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_ctrl_c_during_the_search_is_not_swallowed(school, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(embedded.stanli.Model, "optimize", interrupted)
    with pytest.raises(KeyboardInterrupt):
        eb.fit("sir", school)


@pytest.mark.sampling
def test_progress_is_followed_while_others_print(school, school_sir, monkeypatch, capsys):
    reached = []

    def reach(_, done):
        reached.append(done)
        if done > 4000 >= max(reached[:-1], default=0):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(print, "from another thread").result()

    monkeypatch.setattr(Progress, "reach", reach)
    fit = eb.fit("sir", school, progress=True)
    assert max(reached) == 4 * (fit.settings["warmup"] + fit.settings["draws"])
    assert capsys.readouterr().out == "from another thread\n"
    assert np.array_equal(fit.draws["R0"], school_sir.draws["R0"])


def test_a_thread_that_holds_its_warnings_back_silences_no_other():
    from epibayes.errors import silenced

    short = eb.CaseSeries(["2024-01-01", "2024-01-02"], ["2024-01-01", "2024-01-02"], [3, 4])
    with pytest.warns(eb.EpibayesWarning) as caught, silenced(), ThreadPoolExecutor(1) as pool:
        eb.forecast(short)
        said = pool.submit(eb.forecast, short).result().warnings
    assert [str(each.message) for each in caught] == list(said)
