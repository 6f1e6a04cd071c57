"""Files that smisis 0.1 wrote. They must stay readable, so never write them again."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smisis

FILES = Path(__file__).parents[1] / "version_1"
NEW = pd.DataFrame(
    {"g0": [-1.0, 0.5], "g1": [8.0, 13.0], "g2": [0.0, 0.3], "site": ["a", "c"], "centre": ["n", "s"]}
)
# What the fits predicted before they were stored.
EXPECTED = {
    "cox": (
        {"which": "survival", "times": [5, 20]},
        [[0.8465419194, 0.5254148754], [0.8397393124, 0.3949141394]],
    ),
    "multinomial": (
        {},
        [[0.7148006717, 0.0895925197, 0.1956068086], [0.1257151016, 0.1720277569, 0.7022571415]],
    ),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_version_1_is_still_read(name):
    arguments, expected = EXPECTED[name]
    plain, pickled = (
        smisis.read_json(FILES / f"{name}.json"),
        smisis.ISISResults.load(FILES / f"{name}.pickle"),
    )
    for fit in (plain, pickled):
        assert fit.selected == ["g0", "g1"]
        assert_allclose(fit.predict(NEW, **arguments), expected, atol=1e-9)
        assert_allclose(fit.params, pickled.refit.params, atol=1e-4)
        assert_allclose(fit.bse, pickled.refit.bse, rtol=1e-4)
        assert fit.llf == pytest.approx(pickled.refit.llf)
    assert plain.summary().as_text() == pickled.summary().as_text()
    assert_allclose(pickled.resid.sum(), 0, atol=1e-4)


def test_version_1_can_be_stored_again(tmp_path):
    old = smisis.read_json(FILES / "cox.json")
    old.to_json(tmp_path / "again.json")
    again = smisis.read_json(tmp_path / "again.json")
    assert again.summary().as_text() == old.summary().as_text()
    assert again.cov_type == "nonrobust" and again.diagnostics().empty
