"""Containers, encodings and layouts; damaged and oversized input."""

import csv
import gzip
import io
import json
import random
import subprocess
import sys
import zipfile
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.saving import save

import epibayes as eb
from epibayes.series import limits
from epibayes.series.readers.formats import delimited
from epibayes.series.readers.layout.tables import open_table

pytestmark = [
    pytest.mark.filterwarnings("ignore:Far more is reported"),
    pytest.mark.filterwarnings("ignore:.*some reports come less often"),
    pytest.mark.filterwarnings("ignore:The reporting frequency changes"),
]

FRAME = pd.DataFrame({"date": pd.date_range("2022-03-01", periods=4), "cases": [5, None, 0, 1200]})


def a_series(rng):
    first = date(2019, 1, 1) + timedelta(rng.randrange(1500))
    counts = [1 + rng.randrange(30) for _ in range(rng.randrange(25, 40))]
    counts[rng.randrange(len(counts))] += rng.choice([0, 1000])
    counts[5] = 0
    return [first + timedelta(k) for k in range(len(counts))], counts


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200))
def test_a_series_reads_the_same_however_it_is_saved(seed, tmp_path):
    rng = random.Random(seed)
    days, counts = a_series(rng)
    path, options = save(days, counts, tmp_path, rng)
    cases = eb.read_cases(path, **options)
    assert cases.start.tolist() == cases.end.tolist() == days
    assert cases.count.tolist() == counts


@pytest.mark.slow
@given(
    st.sampled_from(
        [b"", b"date,n\n2022-01-01,1\n", b"PK\3\4", b"\x1f\x8b", b"PAR1", b"[{", b"\xff\xfe"]
    ),
    st.binary(),
)
def test_arbitrary_bytes_give_a_series_or_an_error(start, rest):
    with suppress(eb.EpibayesError):
        assert len(eb.read_cases(io.BytesIO(start + rest))) >= 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_damaged_files_give_a_series_or_an_error(seed, tmp_path):
    rng = random.Random(seed)
    path, options = save(*a_series(rng), tmp_path, rng)
    for _ in range(5):
        content = bytearray(path.read_bytes())
        for _ in range(rng.choice([1, 10])):
            content[rng.randrange(len(content))] = rng.choice(b'\0\n",;-9e\xff')
        with suppress(eb.EpibayesError):
            cut = rng.choice([len(content), rng.randrange(len(content))])
            assert len(eb.read_cases(io.BytesIO(content[:cut]), **options)) >= 1


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_json_as_pandas_writes_it(orient, indexed, dates):
    frame = FRAME.set_index("date") if indexed and orient != "records" else FRAME
    text = frame.to_json(orient=orient, date_format="iso" if orient == "table" else dates)
    cases = eb.read_cases(io.StringIO(text))
    assert str(cases.start[0]) == "2022-03-01"
    np.testing.assert_array_equal(cases.count, FRAME["cases"])


CELLS = [
    "Den Haag",
    "DEN  haag ",
    "Haag",
    "Den\u00a0Haag",
    "Den Ha\u200bag",
    "a\nDen Haag",
    'x"y',
    "é",
    "",
]


@pytest.mark.slow
@given(
    st.lists(st.tuples(*[st.sampled_from(CELLS)] * 2), max_size=30), st.sampled_from(["\n", "\r\n"])
)
def test_skimming_keeps_the_rows_that_a_full_parse_would(rows, ending):
    text = io.StringIO()
    numbered = [(*row, k) for k, row in enumerate([("Den Haag", ""), *rows])]
    csv.writer(text, lineterminator=ending).writerows([("at", "remark", "n"), *numbered])
    wanted = [str(k) for at, _, k in numbered if at in (*CELLS[:2], *CELLS[3:5])]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK", 40)
        file = io.BytesIO(text.getvalue().encode())
        with open_table(file, {"where": {"at": "den haag"}}) as table:
            assert list(table.cells["n"]) == wanted


def test_nested_json():
    features = [{"attributes": {"Date": 1646092800000 + k * 86400000, "n": k}} for k in range(3)]
    text = json.dumps({"fields": [{"name": "Date"}], "features": features})
    assert eb.read_cases(io.StringIO(text)).count.tolist() == [0, 1, 2]


@pytest.mark.slow
def test_standard_input():
    line = [sys.executable, "-m", "epibayes", "read", "-"]
    content = gzip.compress(FRAME.to_csv().encode())
    done = subprocess.run(line, input=content, capture_output=True, check=True)
    assert done.stdout.decode().splitlines()[2:4] == [
        "2022-03-02,2022-03-02,",
        "2022-03-03,2022-03-03,0",
    ]
    assert b"4 days" in done.stderr and b"1 missing" in done.stderr and b"'cases'" in done.stderr


def test_two_sheets_with_data_need_a_choice(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        FRAME.to_excel(book, sheet_name="Cases", index=False, startrow=2, startcol=1)
        FRAME.assign(cases=1).to_excel(book, sheet_name="Deaths", index=False)
    with pytest.raises(eb.EpibayesError, match=r"(?s)Cases.*Deaths.*sheet="):
        eb.read_cases(path)
    assert eb.read_cases(path, sheet="cases").count[-1] == 1200


def test_another_code_page():
    content = "część,date,n\nŁódź,2022-01-01,3\nPłock,2022-01-01,4\n".encode("cp1250")
    with pytest.raises(eb.EpibayesError, match="encoding="):
        eb.read_cases(io.BytesIO(content), where={"część": "Płock"})
    assert eb.read_cases(
        io.BytesIO(content), where={"część": "Płock"}, encoding="cp1250"
    ).count == [4]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return buffer.getvalue()


def a_far_corner():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(b"2022-01-01,1\n" * 10**6) * 2000, "times its packed size"),
        (lambda: gzip.compress(bytes(10**7)) * 2000, "over the limit"),
        (lambda: zipped(b"2022-01-01,1\n" * 5 * 10**6), "times its packed size"),
        (lambda: b"ab" * 10**7, "A line"),
        (lambda: b"date" + b",n" * 10**6 + b"\n1,2\n", "columns"),
        (lambda: b"date,n\n1600-01-01,1\n2199-01-01,1\n", "years"),
        (lambda: b"day,n\n1,1\n2,1\n900000,1\n", "years"),
        (lambda: b"[" * 10**6, "not valid JSON"),
        (a_far_corner, "no rows"),
    ],
    ids=["gzip", "zeros", "zip", "line", "columns", "dates", "days", "nesting", "sparse sheet"],
)
def test_input_past_the_limits_is_refused_in_little_memory(make, message, tmp_path):
    (tmp_path / "big").write_bytes(make())
    script = (
        "import atexit, runpy; "
        "peak = lambda: open('/proc/self/status').read().split('VmHWM:')[1].split()[0]; "
        "atexit.register(lambda: print(peak())); "
        "runpy.run_module('epibayes', run_name='__main__')"
    )
    line = [sys.executable, "-c", script, "read", tmp_path / "big"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and message in done.stderr
    assert int(done.stdout) < 400_000  # kB


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "value"), [("BYTES", 1000), ("ROWS", 1000), ("KEPT_CELLS", 10**5)]
)
def test_the_other_limits(limit, value, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(eb.EpibayesError, match="over the limit"):
        eb.read_cases(io.BytesIO(b"date,n\n" + b"2022-01-01,1\n" * 300_000), sum=True)
