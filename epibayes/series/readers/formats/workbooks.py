"""Excel workbooks. Formulas give the values that Excel last saved; nothing is run."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from functools import cache, partial
from typing import IO, Any

from epibayes.errors import EpibayesError, unknown
from epibayes.series import limits
from epibayes.series.readers.cells.text import is_number
from epibayes.series.readers.formats.rows import EXCEL_ZERO, NumberedRows, Sheet, as_text

_LAST_ROW = 1_048_576  # Excel's own
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')

Merge = tuple[int, int, int]  # first row and last row from 1, and column from 0
_Tabs = Mapping[str, Callable[[], Any]]  # by title, what gives a sheet's rows of values


def from_xlsx(
    name: str, file: IO[bytes], archive: zipfile.ZipFile, size: int, asked: str | None
) -> list[Sheet]:
    import openpyxl
    from openpyxl.utils import column_index_from_string as column_of

    parts = archive.infolist()
    limits.check_size(name, sum(part.file_size for part in parts), packed=size)
    loaded = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    limits.check_size(name, loaded, most=limits.BYTES_IN_MEMORY)
    with _guarded(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    @cache
    def merges(path: str) -> list[Merge]:
        found, tail = set(), b""
        with archive.open(path) as xml:
            while block := xml.read(1 << 20):
                if _UNCALCULATED.search(tail + block):
                    fault = f"{name} has formulas that were never calculated."
                    raise EpibayesError(f"{fault}\nOpen it in a spreadsheet, and save it again.")
                found |= set(_MERGED.findall(tail + block))
                tail = block[-200:]
        return [(int(top), int(end), column_of(c.decode()) - 1) for c, top, end in found]

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        sheet.reset_dimensions()  # some programs state them wrongly
        return _fill_down(sheet.iter_rows(values_only=True), merges(sheet._worksheet_path))

    sheets = {sheet.title: partial(values, sheet) for sheet in book.worksheets}
    shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return _choose(name, sheets, shown, asked, is_1904=book.epoch.year == 1904)


def from_xls(name: str, file: IO[bytes], size: int, asked: str | None) -> list[Sheet]:
    import xlrd

    limits.check_size(name, size, most=limits.BYTES_IN_MEMORY)
    with _guarded(name):
        content, log = file.read(), io.StringIO()
        book = xlrd.open_workbook(file_contents=content, logfile=log, formatting_info=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        merges = [(top + 1, end, column) for top, end, column, _ in sheet.merged_cells]
        return _fill_down((map(value, row) for row in sheet.get_rows()), merges)

    sheets = {sheet.name: partial(values, sheet) for sheet in book.sheets()}
    shown = [sheet.name for sheet in book.sheets() if not sheet.visibility]
    return _choose(name, sheets, shown, asked, is_1904=book.datemode == 1)


def _fill_down(rows: Iterable[Iterable[object]], merges: list[Merge]) -> Iterator[list[object]]:
    """A label or date that is merged over several rows belongs to each. A count does not."""
    beginning = defaultdict(list)
    for top, end, column in merges:
        beginning[top].append((end, column))
    carried: dict[int, tuple[int, object]] = {}
    for number, values in enumerate(rows, start=1):
        row = list(values)
        carried = {column: held for column, held in carried.items() if held[0] >= number}
        for column, (_, value) in carried.items():
            if column < len(row):
                row[column] = value
        for end, column in beginning.get(number, ()):
            if column < len(row) and (column == 0 or not is_number(as_text(row[column]))):
                carried[column] = end, row[column]
        yield row


def _choose(name: str, sheets: _Tabs, shown: list[str], asked: Any, is_1904: bool) -> list[Sheet]:
    def rows(title: str) -> NumberedRows:
        with _guarded(name):
            for number, values in enumerate(sheets[title](), start=1):
                if number > _LAST_ROW:
                    raise limits.too_large(name, f"{_LAST_ROW:,} rows in a sheet")
                yield number, [as_text(value) for value in values]

    if asked is not None:
        shown = [title for title in sheets if title.strip().lower() == str(asked).strip().lower()]
        if not shown:
            raise unknown(f"sheet of {name}:", asked, sheets)
    labels = {title: f"{name}, sheet {title!r}" if len(sheets) > 1 else name for title in shown}
    zero = date(1904, 1, 1) if is_1904 else EXCEL_ZERO
    return [Sheet(labels[title], partial(rows, title), excel_zero=zero) for title in shown]


@contextmanager
def _guarded(name: str) -> Iterator[None]:
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
    try:
        yield
    except EpibayesError:
        raise
    except Exception as error:  # on a damaged file these libraries raise errors of any kind
        fault = f"{name} is damaged, locked or not a workbook ({str(error)[:80]})."
        remedy = "Open it in a spreadsheet, and save it as .xlsx or CSV."
        raise EpibayesError(f"{fault}\n{remedy}") from None
