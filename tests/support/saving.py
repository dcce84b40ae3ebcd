"""One series, saved in a randomly chosen way that agencies and people use."""

import csv
import gzip
import io
import json
import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import pandas as pd
import xlwt

SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"),
    *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y", "%Y-%m-%dT10:00:00.000Z"),
    *("%d/%m/%Y 23:59", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%d 00:00:00+01:00", "serial"),
]
CONTAINERS = ["csv"] * 5 + ["xlsx", "xls", "json", "jsonl", "parquet"]
REGION = "Côte d\u2019Azur, est"


def save(days, counts, folder, rng):
    """The file's path, and the options that a user would give."""
    container = rng.choice(CONTAINERS)
    is_grid = container in ("csv", "xlsx", "xls")
    separator = rng.choice(",;\t|")
    shape = rng.choice(["long", "long", "wide" if is_grid else "long", "split", "line list"])
    options = {"where": {rng.choice(["region", " REGION "]): rng.choice([REGION, REGION.upper()])}}

    if shape in ("long", "wide") and rng.random() < 0.4:
        days = [days[0] - timedelta(1), *days]
        counts = [7 + sum(counts[:k]) for k in range(len(counts) + 1)]
        options["cumulative"] = True
    spelling = rng.choice(SPELLINGS + ["native"] * 6 * (container in ("xlsx", "parquet")))
    mark = rng.choice(["", "", " ", "\u00a0", "'", "." if separator == ";" else ","])
    ending = rng.choice(["", "", ",0" if separator == ";" else ".0"])

    def day(value):
        if spelling == "serial":
            return (value - date(1899, 12, 30)).days
        return (
            datetime(*value.timetuple()[:3]) if spelling == "native" else value.strftime(spelling)
        )

    def number(value):
        return f"{value:,}".replace(",", mark) + ending if container == "csv" else value

    if shape == "wide":
        header = ["Region", "Code", *map(day, days)]
        rows = [[REGION, "07", *map(number, counts)], ["Namibia", "NA", *map(number, counts[::-1])]]
    else:
        header, rows = ["Region", "Code", rng.choice(["Date", "date ", "DATE"]), "Cases"], []
        for when, count in zip(days, counts, strict=True):
            parts = [count // 3, count - count // 3] if shape == "split" else [count]
            rows += [[REGION, "07", day(when), number(part)] for part in parts]
            rows.append(["Namibia", "NA", day(when), number(5)])
        options["sum"] = shape == "split"
        if shape == "line list":
            header[-1] = "Age"
            cases = [when for when, n in zip(days, counts, strict=True) for _ in range(n)]
            rows = [[REGION, "07", day(when), rng.randrange(90)] for when in cases]
        rng.shuffle(rows)
        if is_grid and rng.random() < 0.3:
            rows.append([REGION, "", "Total", number(sum(counts))])

    if is_grid:
        titles = [["Cases by day, 2022"], [], ["Updated", "2022-06-01"], ["Source: the agency"]]
        notes = [
            [],
            ["* Provisional; see the notes of 3 May 2022"],
            ["Note", "a", "b", "c", "d", "e"],
        ]
        rows.insert(rng.randrange(len(rows)), [""] * len(header))
        rows = [*titles[: rng.randrange(5)], header, *rows, *notes[: rng.randrange(4)]]
    content = _encode(container, header, rows, separator, rng)

    path = folder / "data.bin"
    packing = rng.choice(["", "", "gzip", "zip"])
    path.write_bytes(gzip.compress(content) if packing == "gzip" else content)
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("README.txt", "About the data")
            archive.writestr(f"data/cases.{container}", content)
    return path, options


def _encode(container, header, rows, separator, rng):
    buffer = io.BytesIO()
    if container == "csv":
        text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ending = rng.choice(["\n", "\r\n", "\r"])
        csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(
            rows
        )
        return text.getvalue().encode(
            rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        )
    if container in ("json", "jsonl"):
        records = [dict(zip(header, row, strict=True)) for row in rows]
        if container == "jsonl":
            return "\n".join(map(json.dumps, records)).encode()
        return json.dumps(rng.choice([records, {"meta": {"v": 1}, "records": records}])).encode()
    if container == "parquet":
        pd.DataFrame(rows, columns=header).to_parquet(buffer)
    elif container == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        sheet = book.create_sheet("Data")
        for row in rows:
            sheet.append(row)
        book.save(buffer)
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell)
        book.save(buffer)
    return buffer.getvalue()
