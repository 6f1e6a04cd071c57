"""`subset` and `eval_env`, as in statsmodels' from_formula."""

import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from results.fits import data
from scipy import sparse

import smisis

FRAME = data("counts").assign(site=np.array(list("abc"))[np.arange(300) % 3])
MASK = (FRAME["site"] != "a") & (FRAME["g2"] > -1)
YEARS = np.random.default_rng(1).uniform(0.8, 1.2, 300)
WIDE = [f"g{at}" for at in range(25)]


def assert_same(ours, theirs):
    assert ours.selected == theirs.selected != []
    assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    assert ours.fittedvalues.index.equals(theirs.fittedvalues.index)


@pytest.mark.parametrize(
    "subset",
    [MASK, MASK.to_numpy(), list(MASK), MASK[::-1], list(FRAME.index[MASK][::-1]), slice("r20", "r250")],
)
def test_the_rows_are_statsmodels(subset):
    res = smisis.isis("y ~ g0 + g1", FRAME, "poisson", keep="site + center(g3)", subset=subset)
    glm = smf.glm("y ~ site + center(g3) + g0 + g1", FRAME, subset=subset, family=smisis.Poisson()).fit()
    pd.testing.assert_series_equal(res.params, glm.params, rtol=1e-5)
    pd.testing.assert_series_equal(res.fittedvalues, glm.fittedvalues, rtol=1e-5)
    assert f"subset= picked {res.nobs} of the data's 300 rows." in res.notes


@pytest.mark.parametrize("index", [FRAME.index, np.arange(300) // 2])
def test_values_for_each_row_lose_the_same_rows(index):
    frame, mask = FRAME.set_axis(index), MASK.to_numpy()
    frame.iloc[::40, 5] = np.nan
    own, groups = np.cos(np.arange(300)), np.arange(300) // 4
    options = {"family": "poisson", "keep": "own"}
    expected = smisis.isis(
        "y ~ .", frame.assign(own=own)[mask], exposure=YEARS[mask], groups=groups[mask], **options
    )
    for years in (YEARS, YEARS[mask], pd.Series(YEARS, index)):
        assert_same(
            smisis.isis("y ~ .", frame, subset=mask, exposure=years, groups=groups, **options), expected
        )
    model = smisis.ISIS.from_formula("y ~ .", frame, subset=mask, exposure=YEARS, **options)
    assert_same(pickle.loads(pickle.dumps(model)).fit(groups=list(groups)), expected)


def test_rows_outside_it_play_no_part():
    frame = FRAME.astype({"g0": object})
    frame.loc[~MASK, ["y", "g0", "g1"]] = [-1, "<0.5", np.inf]
    options = {"family": "poisson", "transform": "rank"}
    assert_same(
        smisis.sis("y ~ .", frame, subset=MASK, **options), smisis.sis("y ~ .", FRAME[MASK], **options)
    )
    pd.testing.assert_frame_equal(
        smisis.screen("y ~ .", frame, "poisson", subset=MASK).ranking,
        smisis.screen("y ~ .", FRAME[MASK], "poisson").ranking,
    )


@pytest.mark.parametrize("holder", [np.asarray, sparse.csc_array])
def test_columns_without_ids_lose_the_same_rows(holder):
    frame, wide, rows = FRAME[["y"]].reset_index(drop=True), FRAME[WIDE].to_numpy(), np.arange(299, 50, -1)
    res = smisis.isis("y ~ .", frame, "poisson", columns=holder(wide), subset=rows)
    assert res.selected == ["x1", "x2"]
    assert_allclose(res.params, smisis.ISIS(frame["y"].to_numpy()[rows], wide[rows], "poisson").fit().params)


def test_columns_with_ids_need_only_the_rows_of_the_subset():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = smisis.isis("y ~ .", FRAME[["y"]], "poisson", columns=FRAME[WIDE][MASK][::-1], subset=MASK)
    assert_same(res, smisis.isis("y ~ . - site", FRAME[MASK], "poisson"))
    with pytest.warns(UserWarning, match="Dropped 1 row whose sample id"):
        res = smisis.isis("y ~ .", FRAME[["y"]], "poisson", columns=FRAME[WIDE][MASK][1:], subset=MASK)
    assert list(res.resid.index) == list(FRAME.index[MASK][1:])


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (MASK * 1, "Make them booleans"),
        (MASK.to_numpy()[1:], "does not pick rows"),
        (["r1", "nobody"], "nobody"),
        ("g2 > 0", "Give a boolean for each row"),
        (MASK & False, "no rows"),
        ("r1", "one row"),
    ],
)
def test_a_subset_that_picks_no_rows_is_refused(subset, message):
    with pytest.raises(ValueError, match=message):
        smisis.isis("y ~ .", FRAME, subset=subset)


def through_a_wrapper(fit, eval_env):
    factor = 2.0  # noqa: F841
    return fit("y ~ I(factor * g0)", FRAME, eval_env=eval_env)


@pytest.mark.parametrize("eval_env", [None, 1, 2, patsy.EvalEnvironment([{"factor": 7.0}])])
def test_eval_env_finds_the_variables_that_statsmodels_finds(eval_env):
    factor = 5.0  # noqa: F841
    theirs = through_a_wrapper(smf.ols, eval_env).fit()
    assert_allclose(through_a_wrapper(smisis.isis, eval_env).params, theirs.params)
    assert_allclose(through_a_wrapper(smisis.ISIS.from_formula, eval_env).fit().params, theirs.params)


def test_eval_env_may_be_a_dict_or_nothing():
    slope = smf.ols("y ~ g0", FRAME).fit().params["g0"]
    assert_allclose(through_a_wrapper(smisis.sis, {"factor": 4}).params.iloc[1], slope / 4)
    assert_allclose(through_a_wrapper(smisis.sis, 0).params.iloc[1], slope / 2)
    for eval_env, error, message in [
        (-1, ValueError, "no column 'factor'"),
        (10**6, ValueError, "outermost"),
        ("caller", TypeError, "eval_env must be"),
    ]:
        with pytest.raises(error, match=message):
            through_a_wrapper(smisis.screen, eval_env)
