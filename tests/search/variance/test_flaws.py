"""Flaws that must neither bring in false terms nor hide true ones, and the warnings about them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.special import expit
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._core.search import Data, outliers
from smisis._core.search.rounds import rejection
from smisis._core.search.screening.utilities import Baseline
from smisis.datasets import simulate
from smisis.sklearn import ISISClassifier

N, P = 240, 400
TRUE = ["x1", "x2", "x3"]


def columns(seed, n=N):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, P))
    return rng, x, x[:, :3] @ [1, -1, 1]


def overdispersed(seed):
    rng, x, signal = columns(seed)
    return smisis.ISIS(rng.poisson(np.exp(2 + signal / 2) * rng.gamma(2, 0.5, N)), x, "poisson")


def proportions(seed):
    rng, x, signal = columns(seed)
    return smisis.ISIS(rng.beta(30 * expit(signal / 4), 30 * expit(-signal / 4)), x, "binomial")


def noisy_samples(seed):
    rng, x, signal = columns(seed)
    spread = rng.lognormal(0, 0.5, N)
    return smisis.ISIS(spread * (signal + rng.normal(size=N)), spread[:, None] * x)


def skewed(seed):
    rng, x, _ = columns(seed)
    return smisis.ISIS(np.exp(x[:, :3]) @ [1, -1, 1] + rng.lognormal(size=N), np.exp(x))


def rare(seed):
    rng, x, signal = columns(seed)
    x[:, 3:] = x[:, 3:] > 2.4
    return smisis.ISIS(signal + rng.lognormal(size=N), x)


def weighted(seed):
    rng, x, signal = columns(seed)
    return smisis.ISIS(signal + rng.normal(size=N), x, var_weights=rng.lognormal(size=N))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize("flaw", [overdispersed, proportions, noisy_samples, skewed, rare, weighted])
def test_the_checks_mend_what_trusting_the_family_gets_wrong(flaw):
    models = [flaw(seed) for seed in range(5)]
    checked, trusting = (
        sum(len(set(model.fit(cov_type=cov_type, d=12).selected) ^ set(TRUE)) for model in models)
        for cov_type in (None, "nonrobust")
    )
    assert checked <= 1 and trusting >= 4


@pytest.mark.parametrize(
    ("design", "family"),
    [("linear1", "gaussian"), ("logistic1", "binomial"), ("cox1", "cox"), ("multiclass1", "multinomial")],
)
def test_the_scale_of_var_weights_changes_no_selection(design, family):
    data, weights = simulate(design, n=300, p=100, rng=0), np.random.default_rng(0).uniform(0.5, 2, 300)
    small, large = (
        smisis.isis(data.attrs["formula"], data, family, var_weights=k * weights) for k in (1e-3, 50)
    )
    assert small.selected == large.selected != []
    np.testing.assert_allclose([small.params, small.bse], [large.params, large.bse], rtol=1e-5)


def test_balancing_weights_buy_no_term_its_place():
    rng, x, signal = columns(0, 600)
    y = rng.random(600) < expit(1.5 * signal - 3.5)
    fitted = ISISClassifier().fit(x, y, sample_weight=0.5 / np.where(y, y.mean(), 1 - y.mean()))
    assert np.flatnonzero(fitted.coef_).tolist() == [0, 1, 2]


def test_a_skewed_column_is_not_failed_for_its_own_far_out_values():
    missed = 0
    for seed in range(8):
        rng, x, _ = columns(seed)
        x = np.exp(1.3 * x)
        y = rng.logistic(x[:, :3] @ [0.5, -0.5, 0.5]) > 0
        missed += len(set(TRUE) - set(smisis.ISIS(y, x, "binomial").fit(cov_type="HC0").selected))
    assert missed <= 1


def test_alpha_is_estimated_unless_it_is_given():
    rng, x, signal = columns(0)
    y = rng.negative_binomial(0.5, 0.5 / (0.5 + np.exp(2 + signal)))
    res = smisis.ISIS(y, x, "negative_binomial").fit()
    expected = sm.NegativeBinomial(y, sm.add_constant(x[:, :3])).fit(disp=0, method="newton")
    assert res.selected == TRUE
    np.testing.assert_allclose([*res.params, res.model.family.alpha], expected.params, rtol=5e-3)
    assert smisis.ISIS(y, x, smisis.NegativeBinomial(alpha=0.7)).fit().model.family.alpha == 0.7


def test_a_screen_that_is_asked_to_delete_nothing_keeps_doubtful_terms_too():
    model = overdispersed(0)
    best = set(model.screen(d=10).ranking.index)
    for options in ({"penalty": None}, {"tune": 0}):
        assert set(model.fit(iterate=False, d=10, **options).selected) == best


def test_the_advice_on_overdispersion_works():
    model = overdispersed(0)
    assert 'family="negative_binomial"' in model.fit().diagnostics().remedy["dispersion"]
    followed = smisis.ISIS(model.endog, model.exog, "negative_binomial").fit()
    assert followed.selected == TRUE and followed.diagnostics().verdict["dispersion"] == "passed"


@pytest.mark.parametrize("where", ["response", "most columns", "one true column"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_wild_row_is_named_and_has_no_say(family, where):
    rng, x, signal = columns(0)
    y = rng.normal(signal / 2) if family == "gaussian" else rng.poisson(np.exp(1 + signal / 4))
    data = pd.DataFrame(x, [f"s{i}" for i in range(N)], [f"x{j + 1}" for j in range(P)]).assign(y=y)
    if where == "response":
        data.loc["s7", "y"] = 500
    else:
        data.loc["s7", "x2" if where == "one true column" else data.columns[:-1]] *= -400
    with pytest.warns(ValueWarning, match="Row 's7' lies so far out"):
        res = smisis.isis("y ~ .", data, family)
    expected = smisis.isis("y ~ .", data.drop("s7"), family)
    assert res.selected == TRUE and res.diagnostics().concerns["wild rows"] == ["s7"]
    np.testing.assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-5)
    assert res.fittedvalues.index.equals(data.index)


def test_wild_cells_are_sought_in_only_so_many_values(monkeypatch):
    rng, x, signal = columns(0)
    x[0, 10:22] = 1e4
    model, usual, widths = smisis.ISIS(rng.normal(signal), x), Baseline.of_terms, []
    monkeypatch.setattr(Baseline, "of_terms", lambda *given: widths.append(len(given[1])) or usual(*given))
    for n_columns, expected in (12, {12}), (11, set()):
        monkeypatch.setattr(outliers, "_MOST_EXAMINED_VALUES", n_columns * N)
        widths.clear()
        assert model.fit().selected == TRUE and set(widths) == expected


def test_no_term_rests_on_two_rows():
    rng, x, signal = columns(0)
    y, x[:, 9] = rng.normal(signal), np.arange(N) < 2
    y[:2] = signal[:2] + 4.2
    model = smisis.ISIS(y, x)
    assert model.fit(cov_type="nonrobust").selected == [*TRUE, "x10"]
    res = model.fit()
    assert res.selected == TRUE and res.diagnostics().concerns["doubted terms"] == ["x10"]


def visits(seed, family):
    rng, x, _ = columns(seed, 110)
    person = rng.permutation(np.repeat(np.arange(110), rng.integers(1, 7, 110)))
    x = x[person] + 0.3 * rng.normal(size=(len(person), P))
    eta = x[:, :3] @ [1.5, -1.5, 1.5] + 1.5 * rng.normal(size=110)[person]
    y = {
        "gaussian": rng.normal(eta, 0.5),
        "binomial": rng.logistic(eta * 2) > 0,
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), rng.random(len(eta)) < 0.9]),
    }[family]
    return smisis.ISIS(y, x, family), person


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_repeated_rows_are_noticed_and_groups_mends_them(family):
    model, person = visits(0, family)
    with pytest.warns(ValueWarning, match="Pass groups=" if family == "cox" else "Pass kinship=True"):
        assert len(model.fit(d=12).selected) > 3
    assert model.fit(groups=person).selected == TRUE


def test_parts_folds_and_subsamples_keep_a_group_whole(monkeypatch):
    (model, person), parts, usual = visits(1, "gaussian"), [], Data.subset
    monkeypatch.setattr(
        Data, "subset", lambda self, rows: parts.append(self.design_rows(rows)) or usual(self, rows)
    )
    res = model.fit(groups=person, variant="var2", rng=0)
    model.fit(groups=person, tune="cv", cv=2, rng=0)
    res.cross_validate(2, rng=0), res.stability(n_pairs=1, rng=0), res.split_inference(n_repeats=1, rng=0)
    assert len(parts) > 12
    assert all(np.isin(person, person[rows]).sum() == len(rows) for rows in parts)


def test_autocorrelation_is_noticed_and_hac_mends_it():
    wrong = 0
    for seed in range(6):
        x = lfilter([0.6], [1, -0.8], columns(seed)[1], axis=0)
        model = smisis.ISIS(x[:, :3] @ [1.5, -1.5, 1.5] + x[:, -1], x[:, :-1])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            wrong += len(set(model.fit(cov_type="HAC").selected) ^ set(TRUE))
    assert wrong <= 1
    with pytest.warns(ValueWarning) as caught:
        assert len(model.fit(d=12).selected) > 5
    assert any('cov_type="HAC"' in str(each.message) for each in caught)


def test_lucky_series_do_not_vouch_for_each_other():
    x = lfilter([0.6], [1, -0.8], columns(0)[1], axis=0)
    y, x = 2 * x[:, 0] + x[:, -1], x[:, :-1]

    def residuals(of, terms):
        return sm.OLS(of, sm.add_constant(x[:, terms])).fit().resid

    def bartlett(terms):
        both = np.prod([each[1:] @ each[:-1] / (each @ each) for each in (direction, residuals(y, terms))])
        return (1 + both) / (1 - both)

    terms = [0]
    for _ in range(3):
        terms.append(int(np.abs(residuals(y, terms) @ x).argmax()))
    direction = residuals(x[:, terms[1]], [0, *terms[2:]])
    problem = smisis.ISIS(y, x).fit(cov_type="HAC")._selection.search.problem
    fit, given = problem.fit(terms), dict(zip(terms, [99.0, 20.0, 19.0, 18.0], strict=True))
    found = rejection._with_dependence_restored(
        problem, fit, problem.robust_tests(fit), [given[term] for term in fit.terms], 40.0
    )
    found, expected = dict(zip(fit.terms, found, strict=True)), 20 * bartlett(terms) / bartlett(terms[:2])
    assert found[0] == 99 and found[terms[1]] == pytest.approx(expected) and expected < 18


def test_stacked_imputations_are_noticed():
    rng, x, signal = columns(0, 60)
    stacked = np.where(
        np.tile(rng.random(x.shape) < 0.1, (3, 1)), rng.normal(size=(180, P)), np.tile(x, (3, 1))
    )
    with pytest.warns(ValueWarning, match="stacked imputations"):
        smisis.ISIS(np.tile(rng.normal(signal), 3), stacked).fit(d=8)


@pytest.mark.parametrize(
    ("design", "family"), [("linear3", "gaussian"), ("logistic2", "binomial"), ("poisson2", "poisson")]
)
def test_clean_data_pass_every_check_even_if_sorted_by_the_response(design, family):
    for seed in range(4):
        data = simulate(design, p=300, rng=seed)
        checks = smisis.isis("y ~ .", data.sort_values("y") if seed else data, family).diagnostics()
        assert set(checks.verdict) <= {"passed", "not checked"} and (checks.verdict == "passed").sum() >= 4
