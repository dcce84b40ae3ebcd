"""Fetching a published CSV file into the cache. Only a whole, expected table gets in."""

import csv
import gzip
import os
import re
import ssl
import sys
import time
import zlib
from contextlib import suppress
from http.client import HTTPException, HTTPResponse, InvalidURL
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError, URLError
from urllib.request import Request, build_opener

from filelock import FileLock

from epibayes.errors import EpibayesError, listed
from epibayes.files import cache_folder, replacing
from epibayes.progress import Progress
from epibayes.series import limits
from epibayes.series.wording import DataError, args, counted, fault_of
from epibayes.spelling import either, option

_SILENCE, _LONGEST = 30.0, 3600.0  # seconds without a byte, and for one whole attempt
_PAUSES = (1.0, 4.0)  # seconds before each retry
_STEP = 10_000_000  # bytes per progress bar, where the server gives no length


class Remote(NamedTuple):
    """A file, the folders that serve it in order of preference, and the columns it must have."""

    name: str
    folders: tuple[str, ...]
    columns: tuple[str, ...]  # 'a|b' is either
    former: "Remote | None" = None  # the file that this one succeeds, used where it cannot be had


class _Failure(Exception):
    def __init__(self, reason: str, may_pass: bool = False) -> None:
        super().__init__(reason)
        self.may_pass = may_pass


def fetch(
    group: str, remote: Remote, *, url: str | None = None, refresh: bool = False, retry: bool = True
) -> Path:
    """The cached copy, fetched first if there is none, on `refresh`, or from a given `url`."""
    if remote.former is None or url or _is_cached(group, remote):
        return _fetch(group, remote, url, refresh, retry)
    if not refresh and _is_cached(group, remote.former):
        return _target(group, remote.former)
    try:
        return _fetch(group, remote, url, refresh, retry)
    except EpibayesError as error:
        try:
            path = _fetch(group, remote.former, None, refresh, retry)
        except EpibayesError:
            raise error from None
        print(f"{fault_of(error)} Using the older {path.name}.", file=sys.stderr)
        return path


def download_call(publisher: str, argument: str, value: object) -> str:
    given = option(argument, value)
    in_python = f"eb.download({publisher!r}, {given})"
    return either(command_line=f"epibayes download {publisher} {given}", python=in_python)


def _target(group: str, remote: Remote) -> Path:
    return cache_folder().absolute() / "downloads" / group / remote.name


def _is_cached(group: str, remote: Remote) -> bool:
    with suppress(OSError):  # a fetch says what is wrong with the cache
        return _good_copy(_target(group, remote), remote) is not None
    return False


def _fetch(group: str, remote: Remote, url: str | None, refresh: bool, retry: bool) -> Path:
    target = _target(group, remote)
    try:
        before = _good_copy(target, remote)
        if before and not (refresh or url):
            return target
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.parent / "download.lock"):
            # Another process may have fetched it while this one waited.
            if url or _good_copy(target, remote) in (None, before):
                for leftover in target.parent.glob(".*.part"):  # of a process that was killed
                    leftover.unlink()
                _try_each(_addresses(remote, url), target, remote, retry)
    except OSError as error:
        raise _cannot_cache(target, error) from None
    return target


def age_of(path: Path) -> str:
    fetched = path.stat().st_mtime
    seconds = time.time() - fetched
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if (n := int(seconds // length)) > 0:
            day = time.strftime("%Y-%m-%d", time.localtime(fetched))
            return f"downloaded on {day}, {counted(n, unit)} ago"
    return "downloaded just now"


def column_among(path: Path, names: str) -> str:
    """Which of the columns 'a|b' a cached file has."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        found = re.findall(r"\w+", file.readline(100_000).casefold())
    return max(names.split("|"), key=lambda name: name.casefold() in found)


def _addresses(remote: Remote, url: str | None) -> list[str]:
    mirror = os.environ.get("EPIBAYES_MIRROR")
    folders = [mirror] if mirror else remote.folders
    addresses = [url] if url else [f"{folder.rstrip('/')}/{remote.name}" for folder in folders]
    scheme, _, rest = addresses[0].partition("://")
    # The address is not repeated, because it may hold a password.
    if scheme.lower() not in ("http", "https") or "@" in rest.split("/")[0]:
        setting = args("url") if url else "EPIBAYES_MIRROR"
        fault = f"{setting} must begin with http:// or https://, and have no user name."
        raise DataError(fault, "To read a file that you have, give its path in place of the name.")
    return addresses


def _try_each(addresses: list[str], target: Path, remote: Remote, retry: bool) -> None:
    reasons = []
    for address in addresses:
        print(f"Downloading {address}", file=sys.stderr)
        for pause in (*_PAUSES, None) if retry else [None]:
            try:
                return _attempt(address, target, remote)
            except _Failure as failure:
                if pause is None or not failure.may_pass:
                    reasons.append(f"Cannot download {address}: {failure}.")
                    break
                print(f"  Failed: {failure}. Trying again in {pause:g} s.", file=sys.stderr)
                time.sleep(pause)
    kept = f" The cached copy, {age_of(target)}, is kept." if _good_copy(target, remote) else ""
    elsewhere = download_call(target.parent.name, "url", "ADDRESS")
    remedy = f"Try later, or give another address: {elsewhere}.{kept}"
    raise DataError(reasons[0], "\n".join([*reasons[1:], remedy]))


def _attempt(address: str, target: Path, remote: Remote) -> None:
    headers = {"User-Agent": "epibayes", "Accept-Encoding": "gzip"}
    with replacing(target) as scratch:
        try:
            with build_opener().open(Request(address, headers=headers), timeout=_SILENCE) as reply:
                end_is_certain = _receive(reply, scratch, remote)
        except EpibayesError:
            raise
        except (OSError, HTTPException, EOFError, zlib.error, ValueError) as error:
            raise _explain(error) from None
        _check_table(scratch, remote)
        if not end_is_certain:
            # A dropped connection looks like the end. These files only grow.
            least = target.stat().st_size if _good_copy(target, remote) else 0
            if scratch.stat().st_size < least or not _tail(scratch).endswith(b"\n"):
                raise _Failure("it seems cut off, and the server gives no length", may_pass=True)


def _receive(reply: HTTPResponse, scratch: Path, remote: Remote) -> bool:
    """Save the body, and return whether the server marked its end."""
    if reply.status != 200:
        raise _Failure(f"the server answers {reply.status}, not the whole file")
    length, deadline, size = reply.length, time.monotonic() + _LONGEST, 0
    limits.check_size(remote.name, length or 0)
    is_packed = reply.headers.get("Content-Encoding", "").lower() == "gzip"
    body = gzip.GzipFile(fileobj=reply) if is_packed else reply
    with Progress(remote.name[:24], shown=None) as progress, scratch.open("wb", 0) as file:
        progress.stage(f"{(length or _STEP) / 1e6:.1f} MB{'' if length else '+'}", length or _STEP)
        while block := body.read1(1 << 18):
            size += len(block)
            limits.check_size(remote.name, size, packed=length)
            if time.monotonic() > deadline:
                raise _Failure(f"it takes over {_LONGEST / 60:.0f} minutes")
            try:
                # Unbuffered, so that a full disk is not taken for a network fault on closing.
                unwritten = memoryview(block)
                while unwritten:
                    unwritten = unwritten[file.write(unwritten) :]
            except OSError as error:
                raise _cannot_cache(scratch, error) from None
            if not length and size % _STEP < len(block):
                progress.stage(f"{size // _STEP * _STEP / 1e6:.0f} MB so far", _STEP)
            progress.reach(length - (reply.length or 0) if length else size % _STEP)
    if reply.length:
        raise _Failure(f"it is cut off, {reply.length:,} bytes short", may_pass=True)
    return length is not None or reply.chunked or is_packed


def _explain(error: Exception) -> _Failure:
    if isinstance(error, HTTPError):
        error.close()
        may_pass = error.code >= 500 or error.code in (408, 429)
        return _Failure(f"the server answers with status {error.code}", may_pass)
    cause = error.reason if isinstance(error, URLError) else error
    if isinstance(cause, TimeoutError):
        return _Failure(f"the server is silent for {_SILENCE:g} s", may_pass=True)
    if isinstance(cause, ssl.SSLCertVerificationError):
        return _Failure(f"its certificate is not trusted ({cause.verify_message})")
    if isinstance(cause, InvalidURL | ValueError | str):
        return _Failure(f"the address is not valid ({cause})")
    if isinstance(cause, OSError) and cause.strerror:
        return _Failure(cause.strerror, may_pass=True)
    return _Failure("the answer is cut off or garbled", may_pass=True)


def _check_table(path: Path, remote: Remote) -> None:
    with path.open("rb") as file:
        first, has_rows = file.readline(100_000), bool(file.read(1000).strip())
    header = first.decode("utf-8-sig", "replace").strip()
    if header.startswith("<"):
        raise _Failure("it is a web page, not a table")
    separator = max(",;", key=header.count)
    last = _tail(path).strip().rpartition(b"\n")[2].decode("utf-8", "replace")
    try:
        names, cells = (next(csv.reader([line], delimiter=separator)) for line in (header, last))
    except csv.Error:
        raise _Failure("it is not a table") from None
    found = {name.strip().casefold() for name in names}
    needed = [name.split("|") for name in remote.columns]
    if absent := [" or ".join(c) for c in needed if found.isdisjoint(map(str.casefold, c))]:
        raise _Failure(f"its header lacks {listed(absent)}, and begins {header[:60]!r}")
    if not has_rows or len(cells) < len(names):
        raise _Failure("it is cut off: its last row is not whole", may_pass=True)


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 100_000))
        return file.read()


def _good_copy(path: Path, remote: Remote) -> tuple[int, int] | None:
    """What tells this copy from a later one; None if it is absent or damaged."""
    with suppress(FileNotFoundError, _Failure):
        _check_table(path, remote)
        return path.stat().st_ino, path.stat().st_mtime_ns
    return None


def _cannot_cache(path: Path, error: OSError) -> EpibayesError:
    fault = f"Cannot keep downloads in {path.parent}: {error.strerror}."
    return DataError(fault, "Set EPIBAYES_CACHE to a folder that you may write to.")
