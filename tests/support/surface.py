"""The public surface of whichever epibayes is imported, and what a later one has broken of it.

To record a release, from a checkout of it:

    PYTHONPATH=. python PATH/TO/surface.py PATH/TO/tests/project/released
"""

import inspect
import io
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import main
from epibayes.cli.commands import epibayes as commands

_SCHOOL, _TOWNS = "boarding-school --model sir", "towns.csv --by town --jobs 1"
_PEOPLE = "--population 763 --observe prevalence --initial I=1 --model sir"
_SMALL = "--set gamma=0.5 --prior beta=normal(1.8,0.1) --chains 2 --draws 100"
_RIVAL = "--model sirs --set xi=0.01"
# In this order: the first saves the fit that a forecast reads.
RUNS = (
    f"fit {_SCHOOL} --out saved",
    f"fit {_SCHOOL} {_SMALL} --change 1978-01-28",
    "fit suriname --model sir --method markov --window 30 --ahead 3",
    "fit suriname --model sir+imports --method poisson --ahead 3",
    f"compare {_SCHOOL} {_RIVAL} {_SMALL}",
    "forecast delft",
    "forecast saved/fit.nc --threshold 10 --scenario beta=-30%",
    "backtest delft --every 20 --jobs 1",
    f"fit {_TOWNS} {_PEOPLE} {_SMALL}",
    f"compare {_TOWNS} {_PEOPLE} {_RIVAL} {_SMALL}",
    f"forecast {_TOWNS}",
    "priors --model sir --simulations 100",
    f"calibrate {_SCHOOL} {_SMALL} --set phi_inv=0.1 --simulations 10 --jobs 1",
    "theory --model sirs --population 1000 --set beta=0.3 --set gamma=0.1 --set xi=0.01",
)
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_GATHERING = ("VAR_POSITIONAL", "VAR_KEYWORD")


def arguments_of(function: Any) -> list[list[str | None]]:
    """Each argument's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def members_of(kind: type) -> set[str]:
    names = set(dir(kind))
    for base in kind.__mro__:
        if base.__module__.startswith("epibayes"):
            names |= {*inspect.get_annotations(base)}
            names |= {*re.findall(r"\bself\.(\w+)", inspect.getsource(base))}
    return {name for name in names if not name.startswith("_")}


def python_surface() -> dict[str, Any]:
    """Every export with all that it has. A record keeps only what the manual lists."""
    exports = {name: getattr(eb, name) for name in sorted(eb.__all__)}
    classes = {name: each for name, each in exports.items() if inspect.isclass(each)}
    members = {name: sorted(members_of(each)) for name, each in classes.items()}
    callables = {
        k: v for k, v in exports.items() if not (k in classes and issubclass(v, Exception))
    }
    for name, kind in classes.items():
        methods = inspect.getmembers(kind, inspect.isfunction)
        callables |= {f"{name}.{key}": each for key, each in methods if key in members[name]}
    return {
        "exports": list(exports),
        "attributes": members,
        "arguments": {name: arguments_of(each) for name, each in callables.items()},
    }


def flag_surface() -> dict[str, dict[str, dict[str, Any]]]:
    def described(parameter: click.Parameter) -> dict[str, Any]:
        info = parameter.to_info_dict()
        kind = {"Int": "integer", "Float": "number", "Bool": "switch"}
        return {
            "kind": kind.get(info["type"]["param_type"], "text"),
            "values": info["nargs"],
            "repeatable": info["multiple"],
            "default": info["default"] or None,
            "required": info["required"],
            "choices": list(info["type"].get("choices", [])),
        }

    return {
        name: {flag: described(each) for each in command.params for flag in each.opts}
        for name, command in sorted(commands.commands.items())
    }


def json_surface() -> dict[str, list[str]]:
    """For each of `RUNS`, the path of every key that it prints. It writes in the current folder."""
    school = eb.dataset("boarding-school")
    rows = (f"{day},A,{n:.0f}\n" for day, n in zip(school.end, school.count, strict=True))
    Path("towns.csv").write_text("date,town,cases\n" + "".join(rows))
    found = {}
    for line in RUNS:
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in "12")
        with redirect_stdout(out), redirect_stderr(err), suppress(SystemExit):
            main([*line.split(), "--json"])
        assert out.buffer.getvalue(), f"{line}: {err.buffer.getvalue().decode()}"
        found[line] = sorted(set(_paths(json.loads(out.buffer.getvalue()))))
    return found


def _paths(value: Any, above: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{above}/{key}"
            yield from _paths(item, f"{above}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{above}[]")


def python_breaks(released: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    yield from (f"eb.{name} is gone" for name in released["exports"] if name not in now["exports"])
    for kind, names in released["attributes"].items():
        present = now["attributes"].get(kind, [])
        yield from (f"{kind}.{name} is gone" for name in names if name not in present)
    for name, before in released["arguments"].items():
        after = now["arguments"].get(name)
        faults = ["is gone"] if after is None else _changes(before, after, now["arguments"]["fit"])
        yield from (f"{name}: {fault}" for fault in faults)


def _changes(before: list[Any], after: list[Any], of_fit: list[Any]) -> Iterator[str]:
    names, kinds = [name for name, *_ in after], [kind for _, kind, _ in after]
    for place, (name, kind, default) in enumerate(before):
        if kind in _GATHERING:
            if kind not in kinds:
                yield f"no longer takes any {name}"
        elif name not in names:
            # A function may hand the options of `fit` on to it.
            if not ("VAR_KEYWORD" in kinds and [name, kind, default] in of_fit):
                yield f"{name} is gone"
        else:
            _, new_kind, new_default = after[names.index(name)]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                yield f"{name} was {kind}, and is {new_kind}"
            elif kind in _BY_POSITION and names.index(name) != place:
                yield f"{name} has moved"
            if default not in (None, new_default):
                yield f"the default of {name} was {default}, and is {new_default}"
    old = [name for name, *_ in before]
    if [name for name in old if name in names] != [name for name in names if name in old]:
        yield "its arguments are in another order"
    for name, kind, default in after:
        if name not in old and default is None and kind not in _GATHERING:
            yield f"{name} is new, and has no default"


def flag_breaks(released: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for command, flags in released.items():
        present = now.get(command, {})
        if command not in now:
            yield f"{command} is gone"
        for flag, before in flags.items():
            if (after := present.get(flag)) is None:
                yield f"{command} {flag} is gone"
                continue
            for key in ("kind", "values", "repeatable", "default"):
                if before[key] != after[key]:
                    yield f"{command} {flag}: its {key} was {before[key]}, and is {after[key]}"
            if after["choices"] and not set() < {*before["choices"]} <= {*after["choices"]}:
                yield f"{command} {flag} now takes only {after['choices']}"
        for flag, after in present.items():
            if after["required"] and not flags.get(flag, {}).get("required"):
                yield f"{command} {flag} is now required"


def json_breaks(released: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for line, paths in released.items():
        yield from (f"{line}: {path} is gone" for path in paths if path not in now[line])


def _documented(surface: dict[str, Any], docs: Path) -> dict[str, Any]:
    """The attributes that a class's row in the reference names, or the section that it links to.
    Only the constructors that the manual calls are public."""
    manual = "".join(path.read_text() for path in docs.rglob("*.md"))
    rows = (docs / "reference.md").read_text().partition("## Python")[2].splitlines()
    attributes, arguments = {}, surface["arguments"]
    for kind, members in surface["attributes"].items():
        text = "".join(row for row in rows if re.search(rf"eb\.{kind}\b", row))
        for page, anchor in re.findall(r"\]\(([\w/]+\.md)(?:#([\w-]+))?\)", text):
            for section in re.split(r"^(?=## )", (docs / page).read_text(), flags=re.MULTILINE):
                title = re.sub(r"[^\w -]", "", section.partition("\n")[0]).strip()
                if anchor in ("", title.lower().replace(" ", "-")):
                    text += section
        named = {*re.findall(r"(?:`|\w\.)(\w+)(?=[`(\[\s.])", text)}
        if f"eb.{kind}(" in manual:
            named |= {name for name, *_ in arguments[kind]}
        else:
            arguments.pop(kind, None)
        attributes[kind] = sorted(named.intersection(members))
        for name in set(members) - named:
            arguments.pop(f"{kind}.{name}", None)
    return surface | {"attributes": attributes}


def _as_text(value: Any, indent: str = "") -> str:
    """JSON with a line for each function, flag or run."""
    if (
        not (isinstance(value, dict) and any(isinstance(x, dict | list) for x in value.values()))
        or "kind" in value
    ):
        return json.dumps(value)
    inner = indent + " "
    lines = (f"{inner}{json.dumps(key)}: {_as_text(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve() / f"{eb.__version__}.json"
    python = _documented(python_surface(), Path(eb.__file__).parents[1] / "docs")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        record = {"python": python, "flags": flag_surface(), "json": json_surface()}
    target.write_text(_as_text(record) + "\n")
