"""Files of the fourth format. They must stay readable, so never write them again."""

import json
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import smisis

FILES = Path(__file__).parents[1] / "version_4"
TRAINING_ROW = [0.4, 0.9, 2.8, 1.7, -0.6, 1.1, 0.5, 1.2, -0.5, 1.3, 1.3, 2.7]
NEW = pd.DataFrame([[at % 5 / 4 for at in range(12)], TRAINING_ROW]).add_prefix("g")
# The numbers below are what the fits gave before they were stored.


def both(name):
    return smisis.read_json(FILES / f"{name}.json"), smisis.ISISResults.load(FILES / f"{name}.pickle")


def test_a_relaxed_fit_with_rescaled_components():
    for fit in both("relaxed"):
        assert_allclose(fit.predict(NEW), [-0.2719026797, -0.2437291596])
        assert_allclose(fit.params[["g0", "g1"]], [1.1756775251, -0.6491634861])
        assert_allclose(fit.penalized_params[["g0", "g1"]], [0.8012821012, -0.3746493763])


def test_a_shrunken_fit_with_its_refits_intervals():
    for fit in both("shrunken"):
        assert_allclose(fit.predict(NEW), [0.9314616209, 1.1744627232])
        assert_allclose(fit.conf_int().loc["g0"], [0.4207236848, 0.7498382936])
        assert fit.bse.name == "refit"


def holds(new, old):
    """Whether `new` has every key and value of `old`, at any depth."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_stored_fit_is_written_again_whole(tmp_path):
    """Some fields of the record have been renamed, and their keys must not follow."""
    for name in ("relaxed.json", "shrunken.json"):
        smisis.read_json(FILES / name).to_json(tmp_path / name)
        new, old = (json.loads((folder / name).read_text()) for folder in (tmp_path, FILES))
        assert holds(new, old | {"version": 5})
