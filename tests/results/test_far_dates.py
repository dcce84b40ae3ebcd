"""Fits of outbreaks beyond 1678 to 2262, which is all that a count of nanoseconds can hold."""

import json
from dataclasses import replace

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT
from support.every_method import KINDS, fit_by

import epibayes as eb
from epibayes.results.saving import storage

pytestmark = [
    pytest.mark.filterwarnings("error::xarray.SerializationWarning"),
]


def assert_same(loaded, fit):
    assert loaded.cases.end.tolist() == fit.cases.end.tolist()
    assert loaded.tables.keys() == fit.tables.keys()
    for name, table in fit.tables.items():
        assert loaded.tables[name].to_csv() == table.to_csv()
    dates = loaded.idata["predictions"]["date"].values
    assert dates.astype("M8[D]").tolist() == fit.cases.end.tolist()


@pytest.mark.sampling
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_opens_again(kind, tmp_path):
    fit = fit_by(kind, "1666-06-18")
    fit.save(tmp_path / "fit.nc")
    loaded = eb.load(tmp_path / "fit.nc")
    assert_same(loaded, fit)
    assert repr(loaded) == repr(fit)
    dates = arviz.from_netcdf(tmp_path / "fit.nc")["predictions"]["date"].values
    assert str(dates[-1])[:10] == str(fit.cases.end[-1])


@pytest.mark.parametrize("as_text", [True, False], ids=["text", "days, as in release 0.1"])
@pytest.mark.parametrize("first", ["0165-03-01", "1582-10-01", "1677-09-15", "2262-04-05", "9000"])
def test_any_dates_come_back(school_sir, first, as_text, tmp_path, monkeypatch):
    days = np.datetime64(first, "D") + np.arange(len(school_sir.cases))
    table = pd.DataFrame({"date": days, "gappy": np.append(days[1:], np.datetime64("NaT", "D"))})
    cases = replace(school_sir.cases, start=days, end=days)
    fit = replace(school_sir, cases=cases, tables={"days": table})
    if not as_text:
        monkeypatch.setattr(storage, "_portable", lambda group: group, raising=False)
    fit.save(tmp_path / "fit.nc")
    assert_same(eb.load(tmp_path / "fit.nc"), fit)


def test_ordinary_dates_stay_dates_in_the_file(school_sir, tmp_path):
    school_sir.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        assert tree["predictions"]["date"].values[0] == school_sir.cases.end[0]


def test_a_saved_fit_of_2300_forecasts_and_reports(school_sir, tmp_path):
    days = np.datetime64("2300-01-01") + np.arange(len(school_sir.cases))
    replace(school_sir, cases=replace(school_sir.cases, start=days, end=days)).save(tmp_path / "f")
    then, now = eb.forecast(eb.load(tmp_path / "f"), 3), eb.forecast(school_sir, 3)
    assert np.array_equal(then.paths, now.paths)
    eb.write_report(then, tmp_path / "report.html")
    assert "2300-01-17" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_plague_year_on_the_command_line(command):
    source = ROOT / "tests" / "cases" / "year-1666.csv"
    fitted = command("fit", source, "--population", 50000, "--model", "sir", "--out", "o")
    done = command("forecast", "o/fit.nc", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["periods"][0]["end"] == "1666-07-30"
    assert "xarray" not in fitted.stderr + done.stderr
