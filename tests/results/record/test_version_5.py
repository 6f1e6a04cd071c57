"""Files of the fifth format. They must stay readable, so never write them again.

They were written with the oldest libraries allowed, since the pickles of NumPy and pandas carry over only to
later releases. `expected.json` has each case's new rows, and what its object said before it was stored.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from results.stored_objects import private_names

import smisis

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

FILES = Path(__file__).parents[1] / "version_5"
MIXED = ["intercepts", "binomial_intercepts", "kinship", "given_matrix"]
SURVIVAL = ["fine_gray", "cox_cause"]
FITS = [*MIXED, *SURVIVAL, "ordinal", "ordinal_lasso", "several", "matched", "clr", "text_digits"]
OTHERS = ["screen", "posterior", "estimator"]


def table(values):
    frame = pd.DataFrame(values)
    labels = {"rows": list(map(str, frame.index)), "columns": list(map(str, frame.columns))}
    return labels | {"values": frame.select_dtypes("number").to_numpy(float).ravel().tolist()}


def of_fit(name, fit, new):
    tables = {"params": fit.params, "bse": fit.bse, "intervals": fit.conf_int()}
    tables |= {"predicted": fit.predict(new), "linear": fit.predict(new, which="linear")}
    found = {"selected": fit.selected, "notes": list(fit.notes), "nobs": float(fit.nobs)}
    found |= {"llf": float(fit.llf), "scale": float(fit.scale)}
    if name in MIXED:
        tables |= {"vcomp": fit.vcomp, "effects": fit.random_effects, "fixed": fit.predict(new, random=False)}
    if name in ("kinship", "given_matrix"):
        found["heritability"] = float(fit.heritability)
    if name in SURVIVAL:
        which = "cumulative_incidence" if name == "fine_gray" else "survival"
        tables[which] = fit.predict(new, which=which, times=[0.1, 0.5])
    if name.startswith("ordinal"):
        tables["cut_points"] = fit.cut_points
    if name == "several":
        tables["cov_resid"] = fit.cov_resid
    return found | {key: table(one) for key, one in tables.items()}


def described(name, found, new):
    """What the object of this case says, as JSON holds it."""
    if name == "screen":
        return {"ranking": table(found.ranking), "nobs": float(found.nobs)}
    if name == "posterior":
        return {"inclusion": table(found.inclusion), "sets": json.loads(json.dumps(found.credible_sets()))}
    if name == "estimator":
        return {"support": found.support_.tolist(), "predicted": table(found.predict(new))}
    return of_fit(name, found, new)


def of_training_rows(fit):
    return table(fit.fittedvalues.iloc[::15])


def case(name):
    stored = json.loads((FILES / "expected.json").read_text())[name]
    return stored, pd.DataFrame(**stored["new"])


def assert_holds(new, old, tolerance=1e-8):
    """Assert that `new` has every key and value of `old`, at any depth."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, tolerance)
    elif isinstance(old, list):
        for one, other in zip(new, old, strict=True):
            assert_holds(one, other, tolerance)
    elif isinstance(old, float):
        assert np.isclose(new, old, rtol=tolerance, atol=tolerance / 100, equal_nan=True), (new, old)
    else:
        assert new == old


@pytest.mark.parametrize("name", FITS)
def test_a_fit_in_json_says_what_it_said(name):
    (stored, new), fit = case(name), smisis.read_json(FILES / f"{name}.json")
    assert_holds(described(name, fit, new), stored["said"])
    assert fit.selected[0] in fit.summary().as_text()


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_is_written_again_whole(name, tmp_path):
    old = json.loads((FILES / f"{name}.json").read_text())
    assert old.pop("version") == 5
    for fit in smisis.read_json(FILES / f"{name}.json"), smisis.ISISResults.load(FILES / f"{name}.pickle"):
        fit.to_json(tmp_path / "again.json")
        assert_holds(json.loads((tmp_path / "again.json").read_text()), old, tolerance=0)


@pytest.mark.parametrize("name", FITS + OTHERS)
def test_a_pickle_says_what_it_said_and_pickles_again(name):
    (stored, new), content = case(name), (FILES / f"{name}.pickle").read_bytes()
    again = pickle.dumps(pickle.loads(content))
    assert not private_names(content) | private_names(again)
    for found in map(pickle.loads, (content, again)):
        assert_holds(described(name, found, new), stored["said"])
        if name in FITS:
            assert_holds(of_training_rows(found), stored["fitted"])
