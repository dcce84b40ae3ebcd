"""Each public name is in the manual, and its docstring and types say how to use it."""

import ast
import inspect
import json
import re
import textwrap

import pytest
from support import ROOT

import epibayes as eb

pytestmark = pytest.mark.slow

RELEASED = sorted((ROOT / "tests" / "project" / "released").glob("*.json"))
METHODS = sorted(
    {
        k
        for path in RELEASED
        for k in json.loads(path.read_text())["python"]["arguments"]
        if "." in k
    }
)


def source_of(each):
    """A dataclass makes up a `__doc__`, and a class inherits one, so only the source can tell."""
    return ast.parse(textwrap.dedent(inspect.getsource(each))).body[0]


def faults(node, sections=()):
    if not (docstring := ast.get_docstring(node)):
        yield "no docstring"
        docstring = ""
    found = dict(re.findall(r"^(\w+):\n((?:(?: .*)?(?:\n|\Z))+)", docstring, re.MULTILINE))
    yield from (f"no {title}:" for title in sections if not found.get(title, "").strip())
    if "Examples" in found and ">>> " not in found["Examples"]:
        yield "no doctest under Examples:"
    if isinstance(node, ast.FunctionDef):
        entries = re.findall(r"^ {4}(\S[^:\n]*):", found.get("Args", ""), re.MULTILINE)
        described = {name.strip(" *") for entry in entries for name in entry.split(",")}
        arguments = {
            each.arg: each.annotation for each in ast.walk(node.args) if isinstance(each, ast.arg)
        }
        arguments.pop("self", None)
        yield from (f"{name} is not under Args:" for name in arguments if name not in described)
        yield from (f"Args: has {name}, which is no argument" for name in described - {*arguments})
        for name, annotation in (arguments | {"the result": node.returns}).items():
            if annotation is None or re.search(r"\bAny\b", ast.unparse(annotation)):
                yield f"{name} has no type, or Any in it"


def assert_none(name, found):
    if found := list(found):
        pytest.fail(f"{name}: {'; '.join(found)}", pytrace=False)


@pytest.mark.parametrize("name", eb.__all__)
def test_an_export_is_documented(name):
    node, sections = source_of(getattr(eb, name)), []
    if isinstance(node, ast.FunctionDef):
        sections = ["Raises", "Examples"]
        if node.returns is None or ast.unparse(node.returns) != "None":
            sections.append("Returns")
    assert_none(f"eb.{name}", faults(node, sections))


@pytest.mark.parametrize("name", METHODS)
def test_a_released_method_is_documented(name):
    kind, method = name.split(".")
    assert_none(name, faults(source_of(getattr(getattr(eb, kind), method))))


def test_each_kind_of_fault_is_found():
    text = 'def f(a: Any, b: X) -> int:\n """Do.\n\n Args:\n     a, c: so.\n Returns:\n  1.\n """'
    assert [*faults(ast.parse(text).body[0], ["Returns", "Raises"])] == [
        "no Raises:",
        "b is not under Args:",
        "Args: has c, which is no argument",
        "a has no type, or Any in it",
    ]
    assert [*faults(ast.parse("@dataclass\nclass A:\n a: int").body[0])] == ["no docstring"]


def test_every_export_is_in_the_reference():
    named = re.findall(r"\beb\.(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    assert sorted({*eb.__all__} - {*named}) == []
