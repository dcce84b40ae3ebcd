"""Text files: their encoding, their separator, any row names, and skimming them for a filter."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import IO

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series import limits
from epibayes.series.readers.cells.date_spellings import mostly_dates, spelling_of
from epibayes.series.readers.cells.measures import names_a_measure
from epibayes.series.readers.cells.text import names_a
from epibayes.series.readers.formats import records
from epibayes.series.readers.formats.rows import NumberedRows, Sheet
from epibayes.series.wording import DataError, args

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likelier to be meant first
_END = "\uffff"  # a last line of our own; if it ends up inside a cell, a quote was left open
_LINES = 50  # in which to look for row names
_TIMES = ("date", "day", "week", "month", "year")
_BLOCK = 1 << 19  # characters that are skimmed at once


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, since a file that was joined from two may have both encodings."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error("epibayes_1252", _as_windows_1252)


def from_text(name: str, file: IO[bytes], size: int, encoding: str | None) -> Sheet:
    encoding, notes = _choose_encoding(name, file, encoding)

    @contextmanager
    def opened(newline: str | None = "") -> Iterator[IO[str]]:
        file.seek(0)
        text = io.TextIOWrapper(file, encoding, errors="epibayes_1252", newline=newline)
        try:
            if text.read(1) != "\ufeff":
                text.seek(0)
            yield text
        except UnicodeError as error:
            remedy = f"Check {args('encoding')}."
            raise EpibayesError(f"Cannot decode {name}: {error}. {remedy}") from None
        finally:
            if not file.closed:
                text.detach()

    with opened() as text:
        sample = text.read(200_000)
        if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', sample):
            limits.check_size(name, size, most=limits.BYTES_IN_MEMORY)
            return records.from_json(name, sample + text.read())
    if sample.rstrip("\0").count("\0") > 2 + len(sample) / 1000 or sample.startswith("%PDF"):
        raise EpibayesError(f"{name} is not a table.\nGive CSV, Excel, JSON or Parquet.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", sample, re.IGNORECASE):
        raise EpibayesError(f"{name} is a web page or XML, not a table.\nGet the data as CSV.")
    separator = _choose_separator(sample)
    lacks_corner = short_header(sample, separator)

    def rows() -> NumberedRows:
        with opened() as text:
            lines = itertools.chain(map(str.strip, text) if separator == " " else text, [_END])
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            line = 1
            try:
                for row in reader:
                    if row == [_END]:
                        return
                    began = line
                    if reader.line_num > began and _has_swallowed_rows(row, separator):
                        break
                    yield began, ["row id", *row] if began == lacks_corner else row
                    line = reader.line_num + 1
            except csv.Error:
                began = line
            fault = f"{name}, line {began}: a quote is never closed, or a cell is far too long."
            raise DataError(fault, "Correct that line.")

    def rows_with(values: Collection[str]) -> NumberedRows:
        with opened(newline=None) as text:
            yield from _skim(text, separator, values, rows)

    quicker = None if separator == " " else rows_with
    return Sheet(name, rows, unit="line", separator=separator, notes=notes, rows_with=quicker)


def _has_swallowed_rows(row: list[str], separator: str) -> bool:
    """Whether the later lines of a cell look like rows, as between two stray quotes."""
    later = [line.split(separator) for cell in row for line in cell.splitlines()[1:]]
    return any(len(cells) > 1 and any(map(spelling_of, cells)) for cells in later)


def _choose_encoding(name: str, file: IO[bytes], asked: str | None) -> tuple[str, tuple[str, ...]]:
    """Also refuses endless lines, which is why the whole file is scanned."""
    start = file.read(4000)
    file.seek(0)
    decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
    while block := file.read(limits.LINE_BYTES):
        one_line = len(block) == limits.LINE_BYTES and b"\n" not in block and b"\r" not in block
        if one_line and not start.lstrip(codecs.BOM_UTF8 + b" \r\n").startswith((b"[", b"{")):
            raise limits.line_too_long(name)
        try:
            is_utf8 = is_utf8 and decoder.decode(block) is not None
        except UnicodeDecodeError:
            is_utf8 = False

    if asked:
        try:
            "".encode(asked) + b"a".decode(asked, "replace").encode()
        except (LookupError, ValueError):
            raise EpibayesError(f"Unknown encoding {asked!r}. Try one such as cp1250.") from None
        return asked, ()
    for code in ("utf-32", "utf-16"):  # in this order, as one's mark begins with the other's
        if start.startswith(("\ufeff".encode(f"{code}-le"), "\ufeff".encode(f"{code}-be"))):
            return code, ()
    for code, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return code, ()
    note = f"What is not UTF-8 is read as Windows-1252; {args('encoding')} names another."
    return "utf-8", () if is_utf8 or start.startswith(codecs.BOM_UTF8) else (note,)


def _choose_separator(sample: str) -> str:
    """The one that gives the most lines the same number of cells."""
    if declared := re.match(r'"?sep=([^\w"\r\n])', sample):
        return declared[1]
    lines = [line for line in re.split(r"\r\n|\r|\n", sample)[:200] if line.strip()]

    def agreement(separator: str) -> int:
        bare = [re.sub(r'"[^"]*"', "_", line) for line in lines]
        if separator == " ":  # dates and names have spaces too, so every line must agree
            widths = Counter(len(line.split()) for line in bare)
            is_even = len(widths) == 1 and min(widths) > 1
            return int(is_even or short_header(sample, " ") is not None)
        widths = Counter(line.count(separator) for line in bare if separator in line)
        agreeing = max(widths.values(), default=0)
        # Without its trailing empty cells a row is shorter, but still has the separator.
        return agreeing + widths.total() if widths.total() >= len(lines) / 4 else 0

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def short_header(sample: str, separator: str) -> int | None:
    """The number of the header's line, if the rows under it begin with a name that it lacks.

    R's write.table writes such files. An unquoted 1,200 or an unnamed last column also makes each
    row one cell longer.
    """
    texts = re.split(r"\r\n|\r|\n", sample)
    texts = texts[: min(_LINES, max(2, len(texts) - 1))]  # the last may be cut off
    lines = {n: text.strip(" ") for n, text in enumerate(texts, 1) if text.strip(f" {separator}")}
    try:
        rows = {
            number: next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            for number, line in lines.items()
            if not line.startswith("#")
        }
    except csv.Error:
        return None
    numbers = list(rows)
    for k, number in enumerate(numbers[:10]):  # titles may come first
        header, below = rows[number], [rows[n] for n in numbers[k + 1 :]]
        if below and all(len(row) == len(header) + 1 for row in below):
            is_quoted = all(lines[n].startswith('"') for n in numbers[k:])
            return number if _has_row_names(header, below, is_quoted) else None
    return None


def _has_row_names(header: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    columns = list(zip(*rows, strict=True))
    names = columns[0]
    if len(set(names)) < len(names) or not any(columns[-1]):
        return False
    # Under a title, the first row is the real header: words above numbers.
    if not any(re.search(r"\d", cell) for cell in rows[0]):
        return False
    if len(header) > 1 and all(map(spelling_of, header)):
        return True
    timed = [k for k, name in enumerate(header) if names_a(_TIMES, name)]
    for k in timed:
        if mostly_dates(columns[k]) != mostly_dates(columns[k + 1]):
            return mostly_dates(columns[k + 1])
        if k == 0 and _count_up(names) and not is_quoted:
            return _count_up(columns[1])
    if mostly_dates(names):  # under a heading for counts, they name the rows of a time series
        return is_quoted or (not timed and names_a_measure(header[0]))
    return is_quoted or all(map(str.isdecimal, names))


def _count_up(cells: Sequence[str]) -> bool:
    """As day or week numbers do, or the years beside them."""
    if not all(map(str.isdecimal, cells)):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(cells)]
    return 2 * sum(step in (1, 7) for step in steps) > len(steps) or min(map(int, cells)) > 1500


def _skim(
    text: IO[str], separator: str, values: Collection[str], every_row: Callable[[], NumberedRows]
) -> NumberedRows:
    """At least the rows that have one of the folded `values` in a cell, without parsing the rest.

    The lines of `text` end in \\n alone.
    """
    words = [[word.encode() for word in re.findall("[a-z0-9]+", value)] for value in values]
    if not all(words):  # nothing to search for
        yield from every_row()
        return
    clues: list[bytes] = []
    done = 0
    while block := text.read(_BLOCK) + text.readline():
        raw = block.encode(errors="replace").removesuffix(b"\n") + b"\n"
        lowered, codes = raw.lower(), np.frombuffer(raw, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        if b'"' in raw and np.any(np.searchsorted(np.flatnonzero(codes == ord('"')), ends) % 2):
            break  # a cell spans lines
        clues = clues or [min(choices, key=lowered.count) for choices in words]
        hits = [found.start() for clue in clues for found in re.finditer(clue, lowered)]
        # Only ASCII folds by lower case alone, so any other line may match.
        others = np.flatnonzero(codes > 127)
        chosen = np.unique(np.searchsorted(ends, np.concatenate([hits, others])))
        starts = np.append(0, ends + 1)[chosen]
        bounds = zip(starts.tolist(), ends[chosen].tolist(), strict=True)
        lines = [raw[start:end].decode() for start, end in bounds]
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            break
        if len(rows) != len(lines):
            break
        yield from zip((chosen + done + 1).tolist(), rows, strict=True)
        done += len(ends)
        yield done, []  # so that the limit on rows is seen
    else:
        return
    yield from (numbered for numbered in every_row() if numbered[0] > done)
