"""Every public name has an example, and every example runs."""

import ast
import doctest
import re
from pathlib import Path

import pytest

import smisis
import smisis.sklearn

PACKAGE = Path(smisis.__file__).parent
REFERENCE = Path(__file__).parent.parent / "docs/reference.rst"
# From the source, as doctest's own finder passes over cached properties.
EXAMPLES = {
    f"{path.stem}.{node.name}": text
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in (source := path.read_text(encoding="utf-8"))
    for node in ast.walk(ast.parse(source))
    if isinstance(node, ast.ClassDef | ast.FunctionDef) and ">>> " in (text := ast.get_docstring(node) or "")
}
PUBLIC = [(home, name) for home in (smisis, smisis.datasets, smisis.sklearn) for name in home.__all__]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_in_the_docstrings_hold(name):
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name], {"__name__": name}, name, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_the_examples_in_the_reference_hold():
    outcome = doctest.testfile(str(REFERENCE), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


def test_every_public_name_has_an_example():
    """In its own docstring or, if it is not ours to write one, in the reference."""
    page = REFERENCE.read_text(encoding="utf-8")
    for home, name in PUBLIC:
        thing = getattr(home, name)
        text = thing.__doc__ if getattr(thing, "__module__", "").startswith("smisis") else page
        examples = doctest.DocTestParser().get_examples(text)
        assert re.search(rf"\b{name}\b", "".join(example.source for example in examples)), name
        assert not any(example.options.get(doctest.SKIP) for example in examples)
