"""Finding the few lines of a large text file that a filter could keep, without parsing the rest."""

import csv
import re
from collections.abc import Callable, Collection
from typing import IO

import numpy as np

from epibayes.series.readers.formats.rows import NumberedRows

_BLOCK = 1 << 19  # characters


def skim(
    text: IO[str], separator: str, values: Collection[str], every_row: Callable[[], NumberedRows]
) -> NumberedRows:
    """At least the rows that have one of the folded `values` in a cell. Lines end in \\n alone."""
    words = [[word.encode() for word in re.findall("[a-z0-9]+", value)] for value in values]
    if not all(words):  # nothing to search for
        yield from every_row()
        return
    clues: list[bytes] = []
    done = 0
    while block := text.read(_BLOCK) + text.readline():
        raw = block.encode(errors="replace").removesuffix(b"\n") + b"\n"
        lowered, codes = raw.lower(), np.frombuffer(raw, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        if b'"' in raw and np.any(np.searchsorted(np.flatnonzero(codes == ord('"')), ends) % 2):
            break  # a cell spans lines
        clues = clues or [min(choices, key=lowered.count) for choices in words]
        hits = [found.start() for clue in clues for found in re.finditer(clue, lowered)]
        # Only ASCII folds by lower case alone, so any other line may match.
        others = np.flatnonzero(codes > 127)
        chosen = np.unique(np.searchsorted(ends, np.concatenate([hits, others])))
        starts = np.append(0, ends + 1)[chosen]
        lines = [
            raw[a:b].decode() for a, b in zip(starts.tolist(), ends[chosen].tolist(), strict=True)
        ]
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            break
        if len(rows) != len(lines):
            break
        yield from zip((chosen + done + 1).tolist(), rows, strict=True)
        done += len(ends)
        yield done, []  # so that the limit on rows is seen
    else:
        return
    yield from (numbered for numbered in every_row() if numbered[0] > done)
