"""An MkDocs hook that puts every command's --help, as Markdown, in place of `MARKER`."""

import html
import re
import textwrap
from collections.abc import Iterable

import click

from epibayes.cli import epibayes

MARKER = "<!-- commands -->"


class MarkdownFormatter(click.HelpFormatter):
    """Takes the place of click's own, so that the page keeps the groups and examples of --help."""

    def write_usage(self, prog: str, args: str = "", prefix: str | None = None) -> None:
        self.write(f"\n```text\n{prog} {args}\n```\n")

    def write_heading(self, heading: str) -> None:
        self.write(f"\n**{heading}**\n\n")

    def write_text(self, text: str) -> None:
        for paragraph in text.split("\n\n"):
            # click's mark for a paragraph whose lines stay as they are
            _, marked, lines = paragraph.partition("\b\n")
            if marked:
                self.write(f"\n```text\n{textwrap.dedent(lines)}\n```\n")
            else:
                self.write(f"\n{_markdown(paragraph)}\n")

    def write_dl(self, rows: Iterable[tuple[str, str]], *_: int, **__: int) -> None:
        self.write("| name | meaning |\n|---|---|\n")
        for name, meaning in rows:
            self.write(f"| `{name}` | {_markdown(meaning)} |\n")


def _markdown(text: str) -> str:
    """One line, with flags as code and nothing else taken for markup."""
    pieces = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)", " ".join(text.split()))
    pieces[::2] = [
        re.sub(r"([*_|\[\]])", r"\\\1", html.escape(piece, quote=False)) for piece in pieces[::2]
    ]
    pieces[1::2] = [f"`{piece.strip('`')}`" for piece in pieces[1::2]]
    return "".join(pieces)


def _section(command: click.Command, context: click.Context) -> str:
    formatter = MarkdownFormatter(width=200)
    command.format_help(context, formatter)
    return f"## {context.command_path}\n{formatter.getvalue()}"


def on_page_markdown(markdown: str, **_: object) -> str:
    if MARKER not in markdown:
        return markdown
    root = click.Context(epibayes, info_name="epibayes", **epibayes.context_settings)
    sections = [_section(epibayes, root)]
    for name in epibayes.list_commands(root):
        command = epibayes.get_command(root, name)
        sections.append(_section(command, click.Context(command, root, info_name=name)))
    return markdown.replace(MARKER, "\n".join(sections))
