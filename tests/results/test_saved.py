import json
import shutil

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
from support import ROOT

import epibayes as eb
from epibayes.results.saving.storage import FORMAT_VERSION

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


@pytest.mark.slow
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
    assert {k: fit.tables[k].to_csv() for k in then.get("tables", {})} == then.get("tables", {})
    gained = fit.tables.keys() - then.get("tables", {})
    assert gained == ({"transmission"} if path.stem in ("format-1", "format-2") else set())
    if "log_evidence" in then:
        # A walk's is estimated in other coordinates now, so it has an error of its own.
        error = then.get("log_evidence_se", 0.03)
        assert eb.evidence(fit).log_evidence == pytest.approx(then["log_evidence"], abs=error)
    for stream in fit.streams if "streams" in then else ():
        scores = [stream.rmse, stream.log_likelihood.sum()]
        assert scores == pytest.approx(then["streams"][stream.name])
    if "forecast" in then:
        assert eb.forecast(fit, 3).paths.mean(axis=0) == pytest.approx(then["forecast"], rel=0.01)
    assert all(len(fit.idata[group].data_vars) for group in then.get("groups", GROUPS))
    eb.write_report(fit, tmp_path / "report.html")
    # Format 2's further stream had a figure of its own, and is now a panel of the first.
    figures = then.get("figures", 6) + len(gained) - (path.stem == "format-2-walk")
    assert (tmp_path / "report.html").read_text().count("<img") == figures


def old_walk(folder, change):
    """The saved walk of format 2, with a change to what that format called its design."""
    path = shutil.copy(ROOT / "tests" / "saved" / "format-2-walk.nc", folder)
    with h5py.File(path, "r+") as file:
        described = json.loads(file.attrs["epibayes"])
        change(described["design"])
        file.attrs["epibayes"] = json.dumps(described)
    return eb.load(path)


@pytest.mark.slow
@pytest.mark.parametrize(("stored", "ends"), [("0 to 1", [-1, 1]), ("-2 to 1", [-2, 1])])
def test_a_range_that_the_first_release_saved_keeps_its_meaning(stored, ends, tmp_path):
    fit = old_walk(tmp_path, lambda design: design["priors"].update({"effect[masks]": stored}))
    prior = fit.specification.priors["effect[masks]"]
    assert prior.quantile([0.025, 0.975]) == pytest.approx(ends, abs=1e-4)


def test_an_old_walk_gets_the_forecast_that_its_release_gave(tmp_path):
    fit = old_walk(tmp_path, lambda design: design["covariates"][0]["values"].extend([1.0] * 10))
    with pytest.warns(eb.EpibayesWarning, match="chains disagree|effective draws"):
        means = eb.forecast(fit, 10).paths.mean(axis=0)
    assert means[[0, 4, 9]] == pytest.approx([178.01, 299.29, 514.99], rel=0.01)


@pytest.mark.slow
def test_an_old_fit_with_everything_is_saved_again_without_the_samplers_coordinates(tmp_path):
    old = eb.load(ROOT / "tests" / "saved" / "format-2-walk.nc")
    old.save(tmp_path / "fit.nc")
    new = eb.load(tmp_path / "fit.nc")
    assert {*new.latent} == {"weekly walk", *(f"weekday[contrast {k}]" for k in range(1, 7))}
    assert new.specification.parameters == old.specification.parameters
    assert eb.stan_data(new) == eb.stan_data(old) and eb.stan_code(new) == eb.stan_code(old)
    for before, after in zip(old.streams, new.streams, strict=True):
        for name in ("expected", "predicted", "log_likelihood"):
            assert np.array_equal(getattr(before, name), getattr(after, name)), name
    # The further stream's curve was worked out again, and the old file has a table of it.
    mean = new.streams[1].expected.mean(axis=(0, 1))
    assert mean == pytest.approx(old.tables["streams"]["mean"].to_numpy(), rel=1e-4)
    assert new.idata["log_likelihood"]["cases"].shape[-1] == 21 + 3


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


def test_an_old_file_whose_design_is_damaged_says_so(tmp_path):
    with pytest.raises(eb.EpibayesError, match="damaged"):
        old_walk(tmp_path, lambda design: design.pop("covariates"))
