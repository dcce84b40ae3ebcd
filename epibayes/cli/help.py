"""A command whose --help lists its options in sections, the common ones first."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

# Options by the heading that --help lists them under.
Sections = Mapping[str, Sequence[click.Parameter]]


class Command(click.Command):
    def __init__(self, *arguments: Any, sections: Sections, **settings: Any) -> None:
        settings["params"] = [each for section in sections.values() for each in section]
        super().__init__(*arguments, **settings)
        self.sections = sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in {**self.sections, "Help": [self.get_help_option(ctx)]}.items():
            options = [each for each in section if isinstance(each, click.Option)]
            if rows := [row for each in options if (row := each.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)


def command(*parts: Sections, common: str = "") -> Callable[[Callable[..., Any]], Command]:
    """Sections of one title are joined. The parameters that `common` names are listed first."""
    by_name = {each.name: each for part in parts for section in part.values() for each in section}
    first = [by_name[name] for name in common.split()]
    sections = {"Common options": list(first)}
    for part in parts:
        for title, section in part.items():
            sections.setdefault(title, []).extend(each for each in section if each not in first)
    return click.command(cls=Command, sections=sections)
