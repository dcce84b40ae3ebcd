"""One line of progress on standard error, for a terminal or a notebook."""

import sys
from typing import Any, Self


class Progress:
    """A bar that is reused for each stage of a job, and cleared at the end."""

    def __init__(self, title: str = "", shown: bool | None = False) -> None:
        if shown is None:
            shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.shown = shown
        self._title = title
        self._bar: Any = None

    def stage(self, name: str, total: int) -> None:
        if not self.shown:
            return
        description = f"{self._title}: {name}"
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}"
            self._bar = tqdm(desc=description, total=total, leave=False, bar_format=layout)
        else:
            self._bar.set_description_str(description, refresh=False)
            self._bar.reset(total)

    def reach(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(min(done, self._bar.total) - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
