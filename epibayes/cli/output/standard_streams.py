"""Standard output and error that never stop a command, whatever they cannot take."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _Bytes(io.BufferedIOBase):
    """Passes bytes on until that fails, and drops them from then on."""

    def __init__(self, target: Any) -> None:
        self._target, self.name = target, getattr(target, "name", "")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data)
        try:
            while left and self.error is None:
                left = left[self._target.write(left) or 0 :]  # an unbuffered one may take a part
                self._target.flush()
        except OSError as error:
            self.error = error
            # Or Python would try the rest again when it exits, and complain.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._target.fileno())
        return len(data)

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return not self._target.closed and self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()


class _Text(io.TextIOWrapper):
    """Writes a letter that the code page lacks as its escape."""

    def __init__(self, stream: Any) -> None:
        stream.flush()
        self.bytes, self.has_escaped = _Bytes(stream.buffer), False
        super().__init__(self.bytes, stream.encoding, "backslashreplace", write_through=True)

    def write(self, text: str) -> int:
        try:
            str.encode(text, self.encoding)
        except UnicodeEncodeError:
            self.has_escaped = True
        return super().write(text)


@contextmanager
def forgiving() -> Iterator[None]:
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (_Text(each) if hasattr(each, "buffer") else each for each in before)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before


def is_output_lost() -> bool:
    return isinstance(sys.stdout, _Text) and sys.stdout.bytes.error is not None


def output_error() -> str | None:
    """Why the result was not all printed. A reader that left early, as `head` does, is no fault."""
    error = sys.stdout.bytes.error if isinstance(sys.stdout, _Text) else None
    is_closed_on_windows = sys.platform == "win32" and error and error.errno == errno.EINVAL
    if error is None or isinstance(error, ConnectionError) or is_closed_on_windows:
        return None
    return (
        f"Cannot write to standard output: {error.strerror or error}.\n"
        "What was printed is cut off: send it somewhere else. Files of --out are not affected."
    )


def output_warnings() -> Iterator[str]:
    if isinstance(sys.stdout, _Text) and sys.stdout.has_escaped:
        yield (
            f"The encoding of standard output, {sys.stdout.encoding}, lacks some letters, which "
            "are printed as escapes like \\u0141. Set PYTHONIOENCODING=utf-8, or use --out DIR."
        )
