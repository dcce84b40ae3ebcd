"""Short ways to declare an option, and to refuse one that would be ignored."""

from collections.abc import Iterable
from typing import Any

import click

from epibayes.cli.help import Sections
from epibayes.errors import EpibayesError, listed


def option(names: str, metavar: str | None, text: str, **settings: Any) -> click.Option:
    """`names` are its flags, and the parameter's name where that is not the flag's."""
    if settings.get("multiple") and not settings.get("required"):
        text += " Repeatable."
    return click.Option(names.split(), metavar=metavar, help=text, show_default=True, **settings)


def switch(names: str, text: str) -> click.Option:
    return option(names, None, text, is_flag=True)


def choice(names: str, choices: str, text: str, **settings: Any) -> click.Option:
    kind = click.Choice(choices.split(), case_sensitive=False)
    return option(names, None, text, type=kind, **settings)


def assignments(names: str, kind: type, text: str) -> click.Option:
    """A repeatable option of the form NAME=VALUE, which arrives as a dict."""

    def parse(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for each in given:
            try:
                key, value = (part.strip() for part in each.split("=", 1))
                if key in found and found[key] != kind(value):
                    raise click.BadParameter(f"{key} has two values. Keep one.")
                found[key] = kind(value)
            except ValueError:
                raise click.BadParameter(f"expected NAME=VALUE, found {each!r}. {text}") from None
        return found

    return option(names, "NAME=VALUE", text, multiple=True, callback=parse)


def names_in(*parts: Sections) -> list[str]:
    return [str(each.name) for part in parts for section in part.values() for each in section]


def typed(names: Iterable[str]) -> dict[str, str]:
    """Of these options, those that are on the command line, each with its flag."""
    context, wanted = click.get_current_context(), set(names)
    return {
        str(parameter.name): parameter.opts[0]
        for parameter in context.command.params
        if parameter.name in wanted
        and isinstance(parameter, click.Option)
        and context.get_parameter_source(parameter.name) is click.core.ParameterSource.COMMANDLINE
    }


def refuse(names: Iterable[str], reason: str) -> None:
    """An option that would be ignored is an error."""
    if flags := typed(names).values():
        raise EpibayesError(f"{listed(flags)} cannot be used {reason}")
