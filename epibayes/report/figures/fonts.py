"""Place names in any script: installed fonts stand in for letters that the usual one lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            usual = font_manager.findfont(text.get_fontproperties())
            lacking = _not_in(usual, frozenset(filter(str.isprintable, text.get_text())))
            text.set_fontfamily([*text.get_fontfamily(), *_families_with(lacking)])


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """A letter that no font has is drawn as a box. The tables and captions have the name too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _families_with(letters: frozenset[str]) -> Iterator[str]:
    installed = font_manager.fontManager.ttflist
    for font in sorted(installed, key=lambda f: ("Sans" not in f.name, f.name)):
        if not letters:
            break
        # Last Resort has a box for every letter.
        is_plain = font.style == "normal" and font.weight in (400, "normal", "regular")
        if is_plain and not font.name.replace(" ", "").startswith(("LastResort", ".")):
            before, letters = letters, _not_in(font.fname, letters)
            if letters != before:
                yield font.name


def _not_in(file: str, letters: frozenset[str]) -> frozenset[str]:
    known = _code_points(str(file))
    return frozenset(letter for letter in letters if ord(letter) not in known)


@cache
def _code_points(file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(file).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or damaged
        return frozenset()
