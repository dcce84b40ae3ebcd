"""A task's result on disk: its files, and a record that vouches for them."""

import hashlib
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from epibayes.errors import EpibayesError
from epibayes.files import is_unchanged, read_json, replacing, set_aside
from epibayes.spelling import option
from epibayes.tasks.work import Done

_SUFFIX = re.compile(r"(\.[a-z0-9-]+)+")


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Counts may come as JSON, under a name like a record's. What is only damaged is redone."""
    for path in (folder / f"{name}.json" for name in names):
        held = read_json(path)
        if held and isinstance(held, list | dict) and "fingerprint" not in held:
            raise EpibayesError(
                f"A result would be written over {path}, which holds other data.\n"
                f"Move that file, or choose another folder ({option('folder', 'DIR', flag='out')})."
            )


def kept(folder: Path, name: str, mark: str) -> dict[str, Any] | None:
    """The task's record, if it has this fingerprint and its files are whole."""
    record = _record(folder, name)
    if record and record["fingerprint"] == mark:
        is_whole = len(_own_files(folder, name, record)) == len(record["files"])
        return record if is_whole else None
    return None


def keep(folder: Path, name: str, mark: str, done: Done) -> list[Path]:
    """Write the files, and then the record. Gives the files of others that had to make way."""
    earlier = _record(folder, name)
    own = {*_own_files(folder, name, earlier), ".json"} if earlier else set()
    digests = {suffix: hashlib.sha256(each).hexdigest() for suffix, each in done.files.items()}
    record = f'{{"fingerprint": "{mark}", "files": {json.dumps(digests)}, "result": {done.result}}}'
    contents, moved = done.files | {".json": f"{record}\n".encode()}, []
    for suffix, content in contents.items():
        with replacing(path := folder / f"{name}{suffix}") as scratch:
            scratch.write_bytes(content)
            if suffix not in own and (aside := set_aside(path, scratch)):
                moved.append(aside)
    for suffix in own - contents.keys():
        with suppress(OSError):
            (folder / f"{name}{suffix}").unlink()
    return moved


def _record(folder: Path, name: str) -> dict[str, Any] | None:
    match record := read_json(folder / f"{name}.json"):
        case {"fingerprint": str(), "files": dict(), "result": _}:
            return record
    return None


def _own_files(folder: Path, name: str, record: dict[str, Any]) -> list[str]:
    return [
        suffix
        for suffix, digest in record["files"].items()
        if _SUFFIX.fullmatch(suffix) and is_unchanged(folder / f"{name}{suffix}", digest)
    ]
