import json

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
from support import ROOT

import epibayes as eb
from epibayes.results.storage import FORMAT_VERSION

GROUPS = ("posterior", "sample_stats", "log_likelihood", "posterior_predictive", "observed_data")
SAVED = sorted((ROOT / "tests" / "saved").glob("*.nc"))


def test_a_fit_is_ordinary_arviz_data(delft_sirs):
    idata = delft_sirs.idata
    assert all(len(idata[group].data_vars) for group in GROUPS)
    assert str(idata["observed_data"]["date"].values[0])[:10] == "2022-02-25"
    assert idata["posterior_predictive"]["cases"].dims == ("chain", "draw", "date")
    summary = delft_sirs.summary()
    for name in summary.index:
        assert summary.loc[name, "r_hat"] == pytest.approx(float(arviz.rhat(idata)[name]), abs=1e-3)
        assert summary.loc[name, "ess_bulk"] == pytest.approx(
            float(arviz.ess(idata)[name]), rel=0.03
        )
        below = np.mean(delft_sirs.draws[name] < summary.loc[name, "lower"])
        assert below == pytest.approx(0.025, abs=0.001)


def test_a_loaded_fit_is_the_same_fit(delft_sir, delft_sirs, tmp_path):
    path = tmp_path / "new folder" / "sirs é.nc"
    delft_sirs.save(path)
    loaded = eb.load(path)
    pd.testing.assert_frame_equal(loaded.summary(), delft_sirs.summary())
    for name in ("model", "settings", "versions", "checks", "warnings", "rmse"):
        assert getattr(loaded, name) == getattr(delft_sirs, name)
    for group in (*GROUPS, "predictions"):
        assert loaded.idata[group].identical(delft_sirs.idata[group])
    assert eb.compare(delft_sir, loaded).verdict == eb.compare(delft_sir, delft_sirs).verdict
    assert arviz.from_netcdf(path)["posterior"]["R0"].shape == (4, 1000)


def test_every_format_has_a_file():
    assert all(
        ROOT / "tests" / "saved" / f"format-{k + 1}.nc" in SAVED for k in range(FORMAT_VERSION)
    )


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::epibayes.errors.EpibayesWarning")
def test_every_released_format_opens_whole(path, tmp_path):
    fit, then = eb.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.summary().iloc[:, 0].to_dict() == pytest.approx(
        then.get("means") or then["estimates"]
    )
    assert fit.model.to_dict().items() >= then["model"].items()
    assert (list(fit.warnings), fit.converged) == (then["warnings"], then["converged"])
    assert repr(fit.cases.count.tolist()) == then["count"]
    assert fit.rmse == pytest.approx(then["rmse"])
    assert (fit.objective, list(fit.remarks)) == (then.get("objective"), then.get("remarks", []))
    assert {k: table.to_csv() for k, table in fit.tables.items()} == then.get("tables", {})
    if "log_evidence" in then:
        assert eb.evidence(fit).log_evidence == pytest.approx(then["log_evidence"], abs=0.03)
    assert all(len(fit.idata[group].data_vars) for group in then.get("groups", GROUPS))
    eb.write_report(fit, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == then.get("figures", 6)


def test_files_that_cannot_be_opened(unconverged, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(eb.EpibayesError, match="no file"):
        eb.load(path)
    unconverged.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["epibayes_format"] = FORMAT_VERSION + 1
    with pytest.raises(eb.EpibayesError, match="Upgrade"):
        eb.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(eb.EpibayesError, match="damaged"):
        eb.load(path)


def test_an_interrupted_save_leaves_the_old_file(unconverged, tmp_path, monkeypatch):
    def interrupted(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise KeyboardInterrupt

    path = tmp_path / "fit.nc"
    path.write_text("before")
    monkeypatch.setattr(type(path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        unconverged.save(path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("fit.nc", "before")]
