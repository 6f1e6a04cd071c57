"""Every tuned constant is in the benchmark of constants, and the benchmark's changes take effect."""

import ast
import runpy
from pathlib import Path

from smisis import _constants

ROOT = Path(__file__).parent.parent
BENCHMARK = runpy.run_path(str(ROOT / "benchmarks/constants/changes.py"))
CHANGES = [change for part in BENCHMARK["CHANGES"].values() for change in part]
NAMES = {name for name in vars(_constants) if name.isupper()}


def read_at_import(node):
    """The constants that are imported by name, or named outside the body of a function."""
    if isinstance(node, ast.ImportFrom) and (node.module or "").endswith("_constants"):
        yield from (alias.name for alias in node.names)
    if isinstance(node, ast.Attribute) and node.attr in NAMES:
        yield node.attr
    children = [node.args] if isinstance(node, ast.FunctionDef | ast.Lambda) else ast.iter_child_nodes(node)
    for child in children:
        yield from read_at_import(child)


def test_the_benchmark_changes_every_constant_and_no_other_name():
    assert {change.name for change in CHANGES} == NAMES


def test_each_change_has_a_new_value_and_a_design():
    assert [
        each for each in CHANGES if each.value == getattr(_constants, each.name) or not each.designs
    ] == []


def test_the_benchmark_knows_which_constants_cannot_be_patched():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "smisis").rglob("*.py"))
    found = {
        name for source in sources if "_constants" in source for name in read_at_import(ast.parse(source))
    }
    assert found <= BENCHMARK["READ_AT_IMPORT"] <= NAMES


def test_the_docs_give_figures_for_every_constant():
    page = (ROOT / "docs/study.md").read_text(encoding="utf-8")
    assert [name for name in sorted(NAMES) if f"`{name} = " not in page] == []
