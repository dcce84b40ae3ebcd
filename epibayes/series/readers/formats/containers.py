"""From a path, a stream or a DataFrame to its sheets. Content decides the format, not the name."""

import bz2
import gzip
import io
import lzma
import os
import stat
import sys
import tempfile
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd

from epibayes.errors import EpibayesError, unknown
from epibayes.series import limits
from epibayes.series.readers.formats import delimited, records, workbooks
from epibayes.series.readers.formats.rows import Sheet
from epibayes.spelling import option

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_TABLES = {".csv", ".tsv", ".xlsx", ".xls", ".json", ".jsonl", ".ndjson", ".parquet", ".gz"}
_DEEPEST = 3  # archives within archives


def open_sheets(
    source: Source, sheet: str | None, encoding: str | None, cleanup: ExitStack
) -> list[Sheet]:
    """The sheets that could be meant. They stay readable until `cleanup` closes."""
    if isinstance(source, pd.Series):
        source = source.to_frame("count" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return [records.from_frame(source)]

    name, file = _open(source, cleanup)
    for _ in range(_DEEPEST + 1):
        size = file.seek(0, os.SEEK_END)
        limits.check_size(name, size)
        file.seek(0)
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(b"PAR1"):
            return [records.from_parquet(name, file, size)]
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            return workbooks.from_xls(name, file, size, sheet)
        unpacker = next((u for start, u in _UNPACKERS.items() if magic.startswith(start)), None)
        if not unpacker and not magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return [delimited.from_text(name, file, size, encoding)]
        try:
            if unpacker:
                file = _spool(name, unpacker(file), cleanup, packed=file)
                continue
            archive = zipfile.ZipFile(file)
            if "xl/workbook.xml" in archive.namelist():
                return workbooks.from_xlsx(name, file, archive, size, sheet)
            member = _choose_member(name, archive, sheet)
            limits.check_size(name, archive.getinfo(member).file_size, packed=size)
            name, file = member, _spool(name, archive.open(member), cleanup, packed=file)
            sheet = None if sheet in (member, PurePosixPath(member).name) else sheet
        except EpibayesError:
            raise
        except (OSError, EOFError, ValueError, RuntimeError, *_BAD_ARCHIVE) as error:
            fault = f"Cannot unpack {name}: {error}."
            raise EpibayesError(f"{fault}\nIt may be cut off or locked: get it again.") from None
    raise EpibayesError(f"{name} is packed too many times over. Unpack it yourself.")


def _open(source: object, cleanup: ExitStack) -> tuple[str, IO[bytes]]:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            remedy = "Pipe a file, or give its path."
            raise EpibayesError(f"Nothing is piped to standard input. {remedy}")
        return "standard input", _spool("standard input", sys.stdin.buffer, cleanup)
    if isinstance(source, io.IOBase):
        return "the stream", _spool("the stream", source, cleanup)
    if not isinstance(source, str | os.PathLike):
        raise EpibayesError(f"Expected a file or a DataFrame, found a {type(source).__name__}.")
    path = Path(os.path.expanduser(source))
    try:
        file = cleanup.enter_context(path.open("rb"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise EpibayesError(f"Cannot open {path}: {reason}. Check the path.") from None
    is_pipe = not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    return path.name, _spool(path.name, file, cleanup) if is_pipe else file


def _spool(name: str, stream: Any, cleanup: ExitStack, packed: IO | None = None) -> IO[bytes]:
    """A copy on disk, which can be read twice and costs no memory."""
    copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while block := stream.read(limits.LINE_BYTES):
        block = block.encode() if isinstance(block, str) else block
        if len(block) >= limits.LINE_BYTES and not block.strip(block[:1]):
            raise limits.line_too_long(name)
        limits.check_size(name, copy.tell() + len(block), packed.tell() if packed else None)
        copy.write(block)
    return copy


def _choose_member(name: str, archive: zipfile.ZipFile, asked: str | None) -> str:
    paths = [PurePosixPath(each) for each in archive.namelist() if not each.endswith("/")]
    if PurePosixPath("content.xml") in paths:
        raise EpibayesError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
    paths = [path for path in paths if not path.name.startswith(".")]
    chosen = [path for path in paths if asked in (str(path), path.name)]
    chosen = chosen or [path for path in paths if path.suffix.lower() in _TABLES] or paths
    if len(chosen) == 1:
        return str(chosen[0])
    if asked:
        raise unknown(f"file in {name}:", asked, map(str, paths))
    fault = f"{name} holds {len(chosen)} files: {', '.join(map(str, chosen[:10]))}."
    raise EpibayesError(f"{fault}\nChoose one with {option('sheet', 'NAME')}.")
