"""Text files: their encoding, and the separator of their columns."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO

from epibayes.errors import EpibayesError
from epibayes.series import limits
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.formats import records
from epibayes.series.readers.formats.row_names import short_header
from epibayes.series.readers.formats.rows import NumberedRows, Sheet
from epibayes.series.readers.formats.skimming import skim
from epibayes.series.wording import args

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likelier to be meant first
_END = "\uffff"  # a last line of our own; if it ends up inside a cell, a quote was left open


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
            raise EpibayesError(
                f"Cannot decode {name}: {error}. Check {args('encoding')}."
            ) from None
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
            raise EpibayesError(
                f"{name}, line {began}: a quote is never closed, or a cell is far too long.\n"
                "Correct that line."
            )

    def rows_with(values: Collection[str]) -> NumberedRows:
        with opened(newline=None) as text:
            yield from skim(text, separator, values, rows)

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
    if marked := next((code for mark, code in _MARKS.items() if start.startswith(mark)), None):
        return marked, ()
    for code, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return code, ()
    if is_utf8 or start.startswith(codecs.BOM_UTF8):
        return "utf-8", ()
    return "utf-8", (
        f"What is not UTF-8 is read as Windows-1252; {args('encoding')} names another.",
    )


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
