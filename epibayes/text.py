"""Numbers and tables for people to read."""

import math
from collections.abc import Mapping, Sequence
from html import escape

Rows = Sequence[Sequence[str]]  # the first row is the header


def rounded(value: float, sd: float | None = None) -> str:
    """The value to the second digit of its sd, or else to three digits."""
    if not math.isfinite(value):
        return "n/a"
    unit = sd / 10 if sd and math.isfinite(sd) else abs(value) / 100
    decimals = -math.floor(math.log10(unit)) if unit else 0
    return f"{value:.3g}" if decimals > 8 else f"{value:z,.{max(decimals, 0)}f}"


def text_table(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def html_table(rows: Rows) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def html_summary(
    lead: str,
    rows: Rows,
    warnings: Sequence[str],
    more: Mapping[str, Rows] | None = None,
    verdict: Sequence[str] = (),
) -> str:
    """How a result shows in a notebook. The class keeps $ in a name from being read as TeX."""
    cautions = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)
    tables = "".join(f"<p>{escape(k)}:</p>{html_table(v)}" for k, v in (more or {}).items())
    points = "".join(f"<li>{escape(finding)}</li>" for finding in verdict[1:])
    said = f"<p><b>Verdict:</b> {escape(verdict[0])}</p><ul>{points}</ul>" if verdict else ""
    inside = f"<p>{escape(lead)}</p>{said}{html_table(rows)}{tables}{cautions}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{inside}</div>'
