"""Private parts of a library are used only in releases on which the tests have run."""

import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("name", ["numba", "patsy"])
def test_it_is_capped_and_the_installed_release_is_within_the_cap(name):
    (allowed,) = (one.specifier for one in map(Requirement, PROJECT["dependencies"]) if one.name == name)
    assert version(name) in allowed and "999" not in allowed
