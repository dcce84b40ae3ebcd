"""The folder of --out: no input is written over, and only a run's own files are removed."""

import json
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import click

from epibayes import files
from epibayes.errors import EpibayesError, some_of

RECORD, REPORT = ".epibayes.json", "report.html"
Content = Callable[[Path], object]  # writes a file at that path

# Anyone may have written the record, so it is believed only of names that a run could give.
_OWN_NAME = re.compile(r"(tables/)?[a-z0-9+_-]+\.(csv|nc|html|png)")
_OF_STREAM = re.compile(r";\s*file\s*=([^;]*)")


@dataclass
class Saved:
    written: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Folder:
    """Make it before any work, with the names or patterns of all that the command may write."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        context = click.get_current_context()
        self.path, self._command = path.expanduser(), str(context.command.name)
        self._real = Path(os.path.realpath(self.path))
        self._inputs = list(_inputs(context.params))
        files.check_writable(self.path)
        for name in (*names, RECORD):
            for target in self._real.glob(name) if "*" in name else [self._real / name]:
                self._refuse_input(target)

    def save(self, contents: Mapping[str, Content]) -> Saved:
        """Write all that can be written. The first file is the main result."""
        saved, record = Saved(), self._recorded()
        earlier, moved = set(record), list[Path]()
        failed: dict[str, list[Path]] = {}
        try:
            for name, content in contents.items():
                try:
                    digest = self._write(name, content, name in record, moved)
                except Exception as error:  # a fault in one file, as in a figure, costs no other
                    failed.setdefault(_reason(error), []).append(self.path / name)
                    continue
                record[name] = {"command": self._command, "sha256": digest}
                saved.written.append(name)
            if next(iter(contents)) in saved.written:  # or else the earlier result is all there is
                for name in self._outdated(record, saved.written):
                    with suppress(OSError):
                        (self._real / name).unlink()
                        del record[name]
                        saved.removed.append(name)
                if any(name.startswith("tables/") for name in saved.removed):
                    with suppress(OSError):
                        (self._real / "tables").rmdir()
        finally:
            try:
                if saved.written:
                    files.write_text(self._real / RECORD, json.dumps({"files": record}, indent=1))
            except files.WriteError as error:
                failed.setdefault(error.reason, []).append(self.path / RECORD)
        saved.warnings = [files.unsaved_warning(paths, why) for why, paths in failed.items()]
        if failed and (old := sorted(earlier - {*saved.written, *saved.removed})):
            saved.warnings.append(f"Still of an earlier run in {self.path}: {some_of(old)}.")
        if moved:
            saved.warnings.append(files.aside_warning(moved) + self._unrecorded_tables(record))
        return saved

    def _write(self, name: str, content: Content, is_own: bool, moved: list[Path]) -> str:
        self._refuse_input(target := self._real / name)
        with files.replacing(target) as scratch:
            content(scratch)
            digest = files.digest_of(scratch)
            if not is_own and (aside := files.set_aside(target, scratch)):
                moved.append(self.path / aside.relative_to(self._real))
        return digest

    def _recorded(self) -> dict[str, dict[str, str]]:
        """The entries of the files that are still as a run left them, inside this folder."""
        match files.read_json(self._real / RECORD):
            case {"files": dict(entries)}:
                return {
                    name: {"command": str(entry.get("command")), "sha256": entry["sha256"]}
                    for name, entry in entries.items()
                    if _OWN_NAME.fullmatch(name)
                    and isinstance(entry, dict)
                    and os.path.realpath(folder := (self._real / name).parent) == str(folder)
                    and files.is_unchanged(self._real / name, entry.get("sha256"))
                }
        return {}

    def _outdated(self, record: Mapping[str, dict[str, str]], written: list[str]) -> list[str]:
        """What this command left before; after a new fit or batch, all but simulated data."""
        is_fresh = any(name.endswith(".nc") or name == "regions.csv" for name in written)
        return [
            name
            for name, entry in record.items()
            if entry["command"] == self._command or (is_fresh and entry["command"] != "simulate")
            if name not in written and not self._input_at(self._real / name)
        ]

    def _unrecorded_tables(self, record: Mapping[str, object]) -> str:
        """A folder that has no record may hold an earlier fit's."""
        found = (f"tables/{path.name}" for path in sorted(self._real.glob("tables/*.csv")))
        left = [name for name in found if name not in record]
        return f" Also there, and not of this run: {some_of(left)}." if left else ""

    def _input_at(self, path: Path) -> str | None:
        with suppress(OSError):
            found = path.stat()
            return next((k for k, each in self._inputs if os.path.samestat(each, found)), None)
        return None

    def _refuse_input(self, target: Path) -> None:
        if given := self._input_at(target):
            raise EpibayesError(
                f"--out {self.path} would write {target.relative_to(self._real)} over {given}, "
                "which is an input.\nChoose another folder, as in --out "
                f"{self.path / 'results'}, or rename the input."
            )


def _inputs(options: Mapping[str, object]) -> Iterator[tuple[str, os.stat_result]]:
    """Each file that any option names. It is known by what it is, however its path is spelled."""
    for value in options.values():
        for text in value if isinstance(value, tuple) else [value]:
            if not isinstance(text, str):
                continue
            for name in (text, *map(str.strip, _OF_STREAM.findall(text))):
                with suppress(OSError, ValueError):
                    found = os.fstat(0) if name == "-" else os.stat(os.path.expanduser(name))
                    if stat.S_ISREG(found.st_mode):
                        yield "standard input's file" if name == "-" else name, found


def _reason(error: Exception) -> str:
    if isinstance(error, files.WriteError):
        return error.reason
    text = str(error).partition("\n")[0]
    is_ours = isinstance(error, EpibayesError)
    return text if is_ours else f"an unexpected error, {type(error).__name__}: {text}"
