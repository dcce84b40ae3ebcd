"""A slow job says how far it is, with or without a terminal."""

import threading

import pytest

import epibayes as eb
from epibayes import progress


def test_the_time_left_follows_from_the_pace_so_far(monkeypatch):
    clock = iter([100.0, 130.0, 400.0])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": clock.__next__}))
    bar = progress.Progress("sir", None)
    bar.stage("sampling", 400)
    assert "not known yet" in bar.status()
    bar.reach(100)
    assert bar.status() == "sir: sampling, 25% done; about 90 s left in this stage."
    bar.reach(200)
    assert "about 5 min left" in bar.status()


@pytest.mark.sampling
@pytest.mark.parametrize("shown", [None, False])
def test_a_slow_fit_reports_to_a_log_unless_it_is_told_not_to(monkeypatch, capsys, school, shown):
    monkeypatch.delitem(progress.sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "_PATIENCE", 0.001)
    reach, status, told = progress.Progress.reach, progress.Progress.status, threading.Event()

    def slowly(bar, done):
        reach(bar, done)
        if shown is None and bar._stage == "sampling" and not told.is_set():
            assert told.wait(60)

    def noted(bar):
        if "sampling" in (line := status(bar)) and "left in" in line:
            told.set()
        return line

    monkeypatch.setattr(progress.Progress, "reach", slowly)
    monkeypatch.setattr(progress.Progress, "status", noted)
    eb.fit("sir", school, progress=shown)
    printed = capsys.readouterr()
    assert not printed.out and ("s left in this stage" in printed.err) == (shown is None)
    assert shown is None or not printed.err
