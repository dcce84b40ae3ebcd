"""Progress on standard error: a bar in a terminal or a notebook, and else a line now and then."""

import sys
import threading
import time
from contextlib import suppress
from typing import Any, Self

_PATIENCE, _LONGEST_PAUSE = 10.0, 60.0  # seconds before the first line, and between later ones


class Progress:
    """A bar that is reused for each stage of a job, and cleared at the end.

    With `shown` left open and no terminal, only a slow job says anything.
    """

    def __init__(self, title: str = "", shown: bool | None = False) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.shown = is_watched if shown is None else shown
        self.is_followed = shown is not False  # whether `reach` is worth calling
        self.if_slow: list[str] = []  # likely reasons, told once
        self._title = title
        self._bar: Any = None
        self._stage, self._began, self._total, self._done, self._reached = "", 0.0, 0, 0, 0.0
        self._ended = threading.Event()

    def stage(self, name: str, total: int) -> None:
        self._stage, self._began, self._total, self._done = name, time.monotonic(), total, 0
        if not self.shown:
            return
        description = f"{self._title}: {name}"
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}, {remaining} left"
            self._bar = tqdm(
                desc=description, total=total, leave=False, bar_format=layout, smoothing=0
            )
        else:
            self._bar.set_description_str(description, refresh=False)
            self._bar.reset(total)

    def reach(self, done: int) -> None:
        self._done, self._reached = min(done, self._total), time.monotonic()
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)

    def status(self) -> str:
        """Later stages depend on how this one goes, so only its own time can be foretold."""
        said = f"{self._title}: {self._stage or 'preparing'}"
        if not self._done:
            return f"{said}; the time left is not known yet."
        if self._done == self._total:
            return f"{said}, nearly done."
        left = (self._reached - self._began) / self._done * (self._total - self._done)
        wait = f"{left / 60:.0f} min" if left > 120 else f"{max(left, 1):.0f} s"
        return f"{said}, {self._done / self._total:.0%} done; about {wait} left in this stage."

    def _watch(self) -> None:
        pause = _PATIENCE
        while not self._ended.wait(pause):
            pause = min(1.5 * pause, _LONGEST_PAUSE)
            lines, self.if_slow = [f"Warning: {text}" for text in self.if_slow], []
            with suppress(OSError, ValueError):  # a closed stream must not end the job
                if self._bar is not None:
                    for line in lines:
                        self._bar.write(line, file=sys.stderr)
                elif sys.stderr is not None:
                    print(*lines, self.status(), sep="\n", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        if self.is_followed:
            threading.Thread(target=self._watch, name="epibayes progress", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._bar is not None:
            self._bar.close()
