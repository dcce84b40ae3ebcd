"""The rules of docs/architecture.md, read from the source. A failure lists each offender."""

import ast
import re
from collections import defaultdict
from functools import cache

import pytest
from support import ROOT

from epibayes.cli.commands import epibayes as commands

pytestmark = pytest.mark.slow

PACKAGE = ROOT / "epibayes"
# Low to high. The modules at the top of the package are below them all, with tasks.
ORDER = "series model simulation engine results inference diagnostics forecasting batch report cli"
MOST_FILES = 14


@cache
def trees(root):
    """By the parts of each file's path, as ('series', 'cases') and ('series', '__init__')."""
    paths = sorted(root.rglob("*.py"))
    return {p.relative_to(root).with_suffix("").parts: ast.parse(p.read_bytes()) for p in paths}


def place(file, node):
    return f"{'/'.join(file)}.py:{node.lineno}"


def package_of(file):
    return "cli" if file == ("__main__",) else file[0] if file[1:] else ""


@cache
def imports(root):
    """Each import within the package, wherever it stands: (file, node, imported file, name)."""
    files, stub = trees(root), root / "__init__.pyi"
    exports = {
        alias.name: [*node.module.split("."), alias.name]
        for node in ast.walk(ast.parse(stub.read_bytes() if stub.exists() else ""))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def named_by(node, file):
        match node:
            case ast.Import():
                return [alias.name.split(".") for alias in node.names]
            case ast.ImportFrom():
                above = ["epibayes", *file[: -node.level]] if node.level else []
                module = node.module.split(".") if node.module else []
                return [[*above, *module, alias.name] for alias in node.names]
            case ast.Attribute(value=ast.Name(id="eb" | "epibayes")) if node.attr in exports:
                return [["epibayes", node.attr]]
        return []

    found = []
    for file, tree in files.items():
        for node in ast.walk(tree):
            for top, *parts in named_by(node, file):
                if top == "epibayes":
                    parts = exports.get(".".join(parts), parts)
                    guesses = (parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"])
                    target = next((each for each in map(tuple, guesses) if each in files), None)
                    assert target, f"{place(file, node)} imports what is not there"
                    found.append((file, node, target, "".join(parts[-1:])))
    return found


def circles(root):
    """The imports that lead back to where they start, among the files and folders of any folder."""
    edges = defaultdict(dict)
    for file, node, target, _ in imports(root):
        if file != target:
            depth = next(k for k, (a, b) in enumerate(zip(file, target, strict=False)) if a != b)
            said = f"{place(file, node)} imports {'/'.join(target)}"
            edges[file[: depth + 1]].setdefault(target[: depth + 1], {})[said] = None

    def reached_from(start):
        seen, left = set(), [start]
        while left:
            new = edges.get(left.pop(), {}).keys() - seen
            seen |= new
            left += new
        return seen

    return [
        f"{'/'.join(source)} -> {'/'.join(target)}: {next(iter(where))} ({len(where)} in all)"
        for source, targets in sorted(edges.items())
        for target, where in targets.items()
        if source in reached_from(target)
    ]


def assert_none(offenders):
    if found := list(dict.fromkeys(offenders)):
        pytest.fail("\n".join([f"{len(found)} found:", *found]), pytrace=False)


@pytest.mark.parametrize(
    ("files", "is_circle"),
    [
        ({"a": "import epibayes.b", "b": "def f():\n from epibayes.a import x"}, True),
        (
            {
                "a": "from . import b",
                "b": "if TYPE_CHECKING:\n from .c import x",
                "c": "from .a import y",
            },
            True,
        ),
        ({"p/q/a": "import epibayes.p.b", "p/b": "from epibayes.p.q import c", "p/q/c": ""}, True),
        ({"p/a": "import epibayes.q.b", "q/b": "import epibayes.q.c", "q/c": ""}, False),
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, files, is_circle):
    for name, text in files.items():
        (path := tmp_path / f"{name}.py").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert bool(circles(tmp_path)) == is_circle


def test_no_import_runs_in_a_circle():
    assert_none(circles(PACKAGE))


def test_no_package_imports_a_higher_one():
    rank = {"": 0, "tasks": 0} | {name: k for k, name in enumerate(ORDER.split(), start=1)}
    assert {package_of(file) for file in trees(PACKAGE)} == rank.keys()
    assert_none(
        f"{place(file, node)} imports {'/'.join(target)}"
        for file, node, target, _ in imports(PACKAGE)
        if rank[package_of(target)] > rank[package_of(file)]
    )


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_package_imports_the_private_names_of_another():
    assert_none(
        f"{place(file, node)} imports {name} of {'/'.join(target)}"
        for file, node, target, name in imports(PACKAGE)
        if is_private(name) and package_of(file) != package_of(target)
    )


def test_no_package_reads_the_private_attributes_of_another():
    """Types are not known here, so an attribute is another's if only other packages define it."""
    owners, uses = defaultdict(set), []
    for file, tree in trees(PACKAGE).items():
        for node in ast.walk(tree):
            match node:
                case (
                    ast.FunctionDef(name=name)
                    | ast.Name(id=name, ctx=ast.Store())
                    | ast.Attribute(attr=name, value=ast.Name(id="self"), ctx=ast.Store())
                ):
                    owners[name].add(package_of(file))
                case ast.Attribute(attr=name) if is_private(name):
                    uses.append((file, node))
    assert_none(
        f"{place(file, node)} uses .{node.attr} of {' or '.join(sorted(owners[node.attr]))}"
        for file, node in uses
        if owners[node.attr] and package_of(file) not in owners[node.attr]
    )


def strings_for_python(node):
    """All strings but docstrings, and those that are chosen for the command line."""
    match node:
        case ast.Expr(value=ast.Constant()) | ast.keyword(arg="command_line"):
            children = []
        case ast.If(test=ast.Call(func=ast.Name(id="on_command_line"))):
            children = node.orelse
        case ast.IfExp(test=ast.Call(func=ast.Name(id="on_command_line"))):
            children = [node.orelse]
        case _:
            children = ast.iter_child_nodes(node)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    for child in children:
        yield from strings_for_python(child)


def test_only_the_command_line_spells_a_flag_out():
    """Elsewhere `option` or `either` of spelling.py does, so that Python shows its arguments."""
    ours = {flag for each in commands.commands.values() for p in each.params for flag in p.opts}
    assert_none(
        f"{place(file, node)} has {flag}"
        for file, tree in trees(PACKAGE).items()
        if file[0] not in ("cli", "fit_options")
        for node in strings_for_python(tree)
        for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*", node.value)
        if flag in ours
    )


@pytest.mark.parametrize(("root", "pattern"), [("epibayes", "[!.]*"), ("tests", "*.py")])
def test_no_folder_is_crowded(root, pattern):
    folders = {path.parent for path in (ROOT / root).rglob("*.py")}
    sizes = {folder: sum(path.is_file() for path in folder.glob(pattern)) for folder in folders}
    assert_none(
        f"{folder.relative_to(ROOT)} has {size} files"
        for folder, size in sorted(sizes.items())
        if size > MOST_FILES
    )


def test_tests_do_not_import_each_other():
    """What they share is in tests/support."""
    pattern = re.compile(r"^\s*(?:from|import) (\.|[\w.]*\b(?:tests|test_\w+|conftest)\b).*", re.M)
    assert_none(
        f"{path.relative_to(ROOT)}: {found[0].strip()}"
        for path in sorted((ROOT / "tests").rglob("*.py"))
        for found in pattern.finditer(path.read_text(encoding="utf-8"))
    )


@pytest.mark.parametrize(("library", "module"), [("stanli", "embedded"), ("arviz", "arviz_data")])
def test_one_module_talks_to_each_fast_moving_library(library, module):
    pattern = re.compile(rf"^\s*(import|from) {library}\b", re.MULTILINE)
    paths = PACKAGE.rglob("*.py")
    assert [path.stem for path in paths if pattern.search(path.read_text("utf-8"))] == [module]
