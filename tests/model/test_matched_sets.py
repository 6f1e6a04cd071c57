"""Binomial with strata, and what keeps small strata whole. The figures are from R's survival 3.5-3."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._core.search.resampling.splits import stratified_parts
from smisis.datasets import simulate
from smisis.sklearn import ISISSelector

ROW = np.arange(120)
DATA = pd.DataFrame({"x": np.sin(ROW * 1.7), "z": np.cos(ROW * ROW)})
DATA["y"] = 1 * (DATA.x + np.sin(ROW * 5.3) > 0.2)
SETS = np.floor(np.sqrt(3 * ROW))
PAIRS = simulate("independent", n=300, p=200, family="matched", coef=[1, -1], rng=0)
COLUMNS = PAIRS.filter(like="x").to_numpy()


def kept(data=DATA, left="y", **options):
    return smisis.isis(f"{left} ~ x + z", data, "binomial", keep="x + z", **options)


def pairs(data=PAIRS, **options):
    return smisis.isis("y ~ .", data, "binomial", strata="pair", rng=0, **options)


@pytest.mark.parametrize(
    (
        "strata",
        "expected",
    ),  # clogit(y ~ x + z + strata(strata)): coefficients, standard errors, log-likelihood
    [
        (SETS, [1.851852522, -0.001031378, 0.367132367, 0.353858989, -38.522099219]),
        (ROW % 2, [1.918047431, -0.166907975, 0.361802402, 0.314826768, -56.070239781]),
    ],
)
def test_the_fit_agrees_with_r_and_statsmodels(strata, expected):
    res = kept(strata=strata)
    for one in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose([*one.params, *one.bse, one.llf], expected, atol=1e-6)
        assert_allclose(one.resid.groupby(strata).sum(), 0, atol=1e-10)
    assert isinstance(res.refit.model, ConditionalLogit)
    assert_allclose([*res.refit.params, *res.refit.bse, res.refit.llf], expected, atol=1e-4)
    assert_allclose(res.predict({"x": 1, "z": 0}), np.exp(expected[0]), rtol=1e-6)


def test_pairs_are_a_logit_model_of_their_differences_also_in_the_sandwich():
    differences, weights = COLUMNS[::2, :2] - COLUMNS[1::2, :2], np.linspace(0.5, 1.5, 150)
    logit = sm.GLM(PAIRS.y[::2], differences, sm.families.Binomial(), var_weights=weights).fit(cov_type="HC0")
    res = pairs(var_weights=weights.repeat(2))
    assert res.selected == ["x1", "x2"]
    assert_allclose([res.params, res.bse], [logit.params, logit.bse], rtol=1e-5)


def test_counts_and_frequencies_are_repeated_rows():
    repeats, data = 1 + ROW % 3, DATA.assign(strata=SETS)
    expected = kept(data.loc[data.index.repeat(repeats)], strata="strata")
    counts = data.assign(cases=repeats * data.y, controls=repeats * (1 - data.y))
    for res in (
        kept(data, strata="strata", freq_weights=repeats),
        kept(counts, "cases + controls", strata="strata"),
    ):
        assert_allclose([*res.params, *res.bse, res.llf], [*expected.params, *expected.bse, expected.llf])


def test_sets_with_one_outcome_are_counted_and_change_nothing():
    res = pairs(
        pd.concat(
            [PAIRS, PAIRS[:6].assign(y=[1, 1, 0, 0, 0, 0], pair=[0, 0, -1, -1, -1, -2])], ignore_index=True
        )
    )
    assert any("3 of the 153 matched sets, with 6 rows, have one outcome" in note for note in res.notes)
    assert_allclose(res.params, pairs().params, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": DATA.y}, "one outcome only in every matched set"),
        ({"var_weights": 1 + ROW % 2}, "differ within one"),
        ({"freq_weights": np.full(120, 1.5)}, "use var_weights"),
        ({"groups": ROW % 30}, "hold whole sets"),
        ({"cov_type": "HAC"}, "one observation"),
        ({"tune": "cv", "cv": KFold(3, shuffle=True, random_state=0)}, "one matched set in both"),
        ({"tune": "cv", "cv": 30}, "19 matched set"),
    ],
)
def test_what_would_break_a_set_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        kept(**{"strata": SETS} | options)


def test_a_kept_term_that_the_sets_were_matched_on_is_named():
    with pytest.warns(ValueWarning, match="strata already allow for 'age'"):
        res = pairs(PAIRS.assign(age=PAIRS.pair % 7), keep="age")
    assert_allclose(res.params[["x1", "x2"]], pairs().params)


def test_other_links_and_classes_are_refused():
    with pytest.raises(ValueError, match="conditional logistic"):
        smisis.isis("y ~ .", PAIRS, smisis.Binomial(smisis.links.Probit()), strata="pair")
    with pytest.raises(ValueError, match="no intercept"):
        pairs().predict(which="class")
    assert not hasattr(pairs(), "pred_table")


@pytest.mark.parametrize("options", [{"keep": "C(pair)"}, {"groups": "pair"}, {"random": "pair"}])
def test_pairs_given_otherwise_are_pointed_to_strata(options):
    with pytest.warns(ValueWarning, match="as strata="):
        smisis.isis("y ~ x1 + x2", PAIRS[:80], "binomial", **options)


def test_random_labels_whose_cases_vary_are_no_matched_sets():
    res = smisis.isis("y ~ x + z", DATA, "binomial", random=ROW // 4)
    assert "strata=" not in " ".join(res.notes)


@pytest.mark.parametrize("source", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize(("size", "shift"), [(2, 30.0), (10, 30.0), (150, 1e4)])
def test_shifts_between_strata_change_nothing(source, size, shift):
    rng, strata = np.random.default_rng(1), np.arange(300) // size
    shifted = COLUMNS + shift * (rng.normal(size=COLUMNS.shape) * (np.arange(200) % 3 < 2))[strata]
    times = np.column_stack([rng.exponential(np.exp(COLUMNS[:, 1] - COLUMNS[:, 0])), np.ones(300)])
    for y, family in ((PAIRS.y, "binomial"), (times, "cox")):
        level, res = (smisis.ISIS(y, x, family, strata=strata).fit() for x in (COLUMNS, source(shifted)))
        assert res.selected == level.selected == ["x1", "x2"]
        assert res.screened == level.screened
        assert_allclose(res.params, level.params, rtol=1e-5)


def test_the_posterior_and_the_ridges_ignore_shifts_too():
    shifted = PAIRS.copy()
    shifted.iloc[:, 2:] += 30 * np.random.default_rng(1).normal(size=(150, 200)).repeat(2, axis=0)
    level, moved = (pairs(data).posterior(0, n_sweeps=20).inclusion for data in (PAIRS, shifted))
    assert_allclose(moved[level.index[:10]], level[:10], atol=1e-4)
    level, moved = (pairs(data, tune="predict", cv=3).params for data in (PAIRS, shifted))
    assert_allclose(moved, level, atol=1e-4)


@pytest.mark.parametrize(("left", "family"), [("y", "binomial"), ("Surv(time, y)", "cox")])
def test_folds_halves_and_parts_keep_pairs_whole(left, family):
    data = PAIRS.iloc[:, :40].assign(time=1).sample(frac=1, random_state=0)
    res = smisis.isis(f"{left} ~ .", data, family, strata="pair", variant="var2", rng=0)
    assert all((data.pair.iloc[rows].value_counts() == 2).all() for rows in res._record.rows.parts)
    assert res.stability(n_pairs=2, rng=0).frequencies[["x1", "x2"]].min() >= 0.75
    for cv in (3, GroupKFold(3)):
        checked = res.cross_validate(cv, rng=0)
        by_pair = checked.predictions["linear"].groupby([data.y, data.pair]).sum()
        expected = np.mean(0.5 + np.sign(by_pair[1] - by_pair[0]) / 2)
        assert checked.scores.loc["concordance", "estimate"] == pytest.approx(expected)
        assert checked.scores.loc["deviance", "null"] == pytest.approx(np.log(2))


def test_small_strata_stay_whole_with_groups_and_large_ones_are_shared_out():
    strata, groups = np.minimum(ROW // 2, 20), np.where(ROW < 8, (ROW + 1) // 2, ROW)
    model = smisis.ISIS(np.column_stack([ROW + 1, DATA.y]), DATA.x, "cox", strata=strata, groups=groups)
    part_of = np.empty(120)
    for part, rows in enumerate(stratified_parts(model._data().sample, 3, np.random.default_rng(0))):
        part_of[rows] = part
    assert (part_of[:40:2] == part_of[1:40:2]).all()
    assert np.ptp(part_of[:8]) == 0
    assert np.bincount(part_of[40:].astype(int)).min() > 15
    with pytest.warns(ValueWarning, match="one small stratum in both"):
        smisis.ISIS(np.column_stack([ROW + 1, DATA.y]), DATA.x, "cox", strata=ROW % 60).fit(
            tune="cv", cv=KFold(2)
        )


def test_new_sets_can_tune_and_the_selector_takes_sets():
    new = simulate("independent", n=300, p=200, family="matched", coef=[1, -1], rng=1).eval(
        "pair = pair + 999"
    )
    assert {"x1", "x2"} <= set(pairs(tune=new).selected)
    selector = ISISSelector().fit(COLUMNS, PAIRS.y, strata=PAIRS.pair)
    assert_allclose(selector.results_.params, pairs().params)


def test_the_hidden_term_is_found_and_the_report_suits_the_model(tmp_path):
    res = pairs(simulate("matched2", p=200, rng=0))
    assert res.selected == ["x1", "x2", "x3", "x4"]
    res.report(tmp_path / "fit.html", include=[res.cross_validate(2, rng=0)])
    page = " ".join((tmp_path / "fit.html").read_text(encoding="utf-8").split())
    assert "within a matched set" in page
    assert "less the mean of their matched set" in page
