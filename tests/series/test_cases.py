"""CaseSeries as plain data."""

import json

import numpy as np

import epibayes as eb


def test_a_series_survives_json():
    days = ["2022-03-01", "2022-03-02"]
    about = {"population": 50, "initial": {"I": 2}, "notes": ["Warning: no"], "warnings": ["yes"]}
    saved = json.loads(json.dumps(eb.CaseSeries(days, days, [1, np.nan], **about).to_dict()))
    assert saved["count"] == [1, None]
    again = eb.CaseSeries.from_dict(saved)
    assert again.to_dict() == saved and (again.notes, again.warnings) == (
        ("Warning: no",),
        ("yes",),
    )


def test_warnings_are_found_among_the_notes_of_an_old_saved_fit():
    old = {"start": ["2022-03-01"], "end": ["2022-03-01"], "count": [1]}
    cases = eb.CaseSeries.from_dict(old | {"notes": ["Read so.", "Warning: Too low."]})
    assert (cases.notes, cases.warnings) == (("Read so.",), ("Too low.",))
