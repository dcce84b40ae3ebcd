"""--format hub writes the hub's code for a place, however its rows are chosen."""

import io
import sys

import pandas as pd
import pytest

from epibayes.cli import main

CODES = {"Massachusetts": "25", "California": "06", "US": "US"}
TARGET = '"date","location","location_name","value","weekly_rate"\n' + "".join(
    f'{day:%Y-%m-%d},"{code}","{name}",{4 * 10 ** (size + 1) + k % 3},0.1\n'
    for k, day in enumerate(pd.date_range("2024-01-06", periods=12, freq="7D"))
    for size, (name, code) in enumerate(CODES.items())
)


@pytest.fixture
def hub(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)

    def run(line, text=TARGET):
        (tmp_path / "target.csv").write_text(text)
        with pytest.raises(SystemExit, match="0"):
            main(["forecast", *line.split(), "--count=value", "--format=hub"])
        out, err = capsys.readouterr()
        table = pd.read_csv(io.StringIO(out), dtype={"location": str})
        sizes = table.groupby("location")["value"].median()
        return {code: len(str(int(size))) - 1 for code, size in sizes.items()}, err

    return run


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ("--where location_name=Massachusetts", {"25": 1}),
        ("--where Location_Name=california", {"06": 2}),
        ("--where location=06", {"06": 2}),
        ("--where location=us", {"US": 3}),
        ("--where location_name=California --location CA", {"CA": 2}),
        ("--by location_name", {"25": 1, "06": 2, "US": 3}),
        ("--by location", {"25": 1, "06": 2, "US": 3}),
    ],
)
def test_each_forecast_has_its_own_code(hub, options, wanted):
    found, err = hub(f"target.csv {options}")
    assert found == wanted and "need a code" not in err


def test_a_column_of_names_is_not_taken_for_codes(hub):
    text = TARGET.replace('"location","location_name"', '"fips","location"')
    assert hub("target.csv --where fips=06", text)[0] == {"06": 2}


def test_the_code_comes_from_the_one_reading_that_a_pipe_allows(hub, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TARGET.encode())))
    assert hub("- --where location_name=California")[0] == {"06": 2}


def test_a_name_whose_code_cannot_be_found_is_warned_of(hub):
    text = TARGET.replace('"location",', '"fips",')
    found, err = hub("target.csv --where location_name=California", text)
    assert found == {"California": 2} and "the code with --location" in err
