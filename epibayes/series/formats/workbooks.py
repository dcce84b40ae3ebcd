"""Excel workbooks. Formulas give the values that Excel last saved; nothing is run."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from epibayes.errors import EpibayesError, unknown
from epibayes.series import limits
from epibayes.series.formats.rows import NumberedRows, Sheet, as_text

_LAST_ROW = 1_048_576  # Excel's own


def from_xlsx(
    name: str, file: IO[bytes], archive: zipfile.ZipFile, size: int, asked: str | None
) -> list[Sheet]:
    import openpyxl

    parts = archive.infolist()
    limits.check_size(name, sum(part.file_size for part in parts), packed=size)
    loaded = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    limits.check_size(name, loaded, most=limits.BYTES_IN_MEMORY)
    with _guarded(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        sheet.reset_dimensions()  # some programs state them wrongly
        return sheet.iter_rows(values_only=True)

    sheets = {sheet.title: partial(values, sheet) for sheet in book.worksheets}
    hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    return _choose(name, sheets, hidden, asked)


def from_xls(name: str, file: IO[bytes], size: int, asked: str | None) -> list[Sheet]:
    import xlrd

    limits.check_size(name, size, most=limits.BYTES_IN_MEMORY)
    with _guarded(name):
        book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        return (map(value, row) for row in sheet.get_rows())

    sheets = {sheet.name: partial(values, sheet) for sheet in book.sheets()}
    return _choose(name, sheets, {s.name for s in book.sheets() if s.visibility}, asked)


def _choose(
    name: str, sheets: Mapping[str, Callable[[], Any]], hidden: set[str], asked: str | None
) -> list[Sheet]:
    def rows(title: str) -> NumberedRows:
        with _guarded(name):
            for number, values in enumerate(sheets[title](), start=1):
                if number > _LAST_ROW:
                    raise limits.too_large(name, f"{_LAST_ROW:,} rows in a sheet")
                yield number, [as_text(value) for value in values]

    if asked is None:
        titles = [title for title in sheets if title not in hidden]
    elif not (titles := [t for t in sheets if t.strip().lower() == str(asked).strip().lower()]):
        raise unknown(f"sheet of {name}:", asked, sheets)
    label = "{name}, sheet {title!r}" if len(sheets) > 1 else "{name}"
    return [Sheet(label.format(name=name, title=title), partial(rows, title)) for title in titles]


@contextmanager
def _guarded(name: str) -> Iterator[None]:
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
    try:
        yield
    except EpibayesError:
        raise
    except Exception as error:  # on a damaged file these libraries raise errors of any kind
        raise EpibayesError(
            f"{name} is damaged, locked or not a workbook ({str(error)[:80]}).\n"
            "Open it in a spreadsheet, and save it as .xlsx or CSV."
        ) from None
