"""Sample splitting and stability, and all four follow-ups across families and options."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, PredefinedSplit
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smisis
from smisis._core.matrix import sharing
from smisis._core.search import Procedure
from smisis.datasets import simulate

N = 200
HOSTILE = "<b>x</b> & 50%_a"


class LogCosh(smisis.Loss):
    def value(self, y, eta):
        return np.logaddexp(eta - y, y - eta) - np.log(2)

    def gradient(self, y, eta):
        return np.tanh(eta - y)


def sample(response="real", seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(N, 30))).add_prefix("x")
    frame["g"] = rng.choice(list("uvw"), N)
    eta = frame.x1 + 2 * (frame.g == "v") - 0.7
    noisy = eta + rng.normal(size=N) / 2
    responses = {
        "real": {"y": noisy},
        "positive": {"y": rng.gamma(8, np.exp(eta) / 8)},
        "count": {"y": rng.poisson(np.exp(eta))},
        "flag": {"y": np.where(noisy > 0, "yes", "no")},
        "kind": {"y": np.array(list("abc"))[np.digitize(noisy, [-0.7, 0.7])]},
        "trials": {"y": (wins := rng.binomial(6, 1 / (1 + np.exp(-eta)))), "z": 6 - wins},
        "time": {"y": np.exp(-noisy), "z": rng.random(N) < 0.8},
    }
    return frame.assign(**responses[response])


WEIGHTS = np.resize([1, 2, 1], N)
CASES = [
    ("real", "gaussian", {"keep": "x2", "var_weights": WEIGHTS, "offset": np.linspace(0, 0.2, N)}),
    ("real", "gaussian", {"freq_weights": WEIGHTS, "variant": "var1", "penalty": "lasso"}),
    ("real", "gaussian", {"variant": "var2", "penalty": "mcp", "tune": "ebic"}),
    ("real", "gaussian", {"preset": "paper", "d": 6}),
    ("real", "gaussian", {"penalty": None, "step": "permutation"}),
    ("real", "gaussian", {"penalty": "elastic_net", "tune": 0.1}),
    ("real", "gaussian", {"penalty": "adaptive_lasso", "tune": sample(seed=1)}),
    ("real", "gaussian", {"tune": "cv", "cv": 3}),
    ("real", "gaussian", {"tune": "cv", "cv": PredefinedSplit(np.arange(N) % 3)}),
    ("real", "gaussian", {"tune": "cv", "cv": list(KFold(3).split(np.zeros(N)))}),
    ("real", "huber", {}),
    ("real", smisis.Quantile(0.3), {}),
    ("real", LogCosh(), {}),
    ("positive", smisis.Gamma(smisis.links.Log()), {}),
    ("count", "poisson", {"exposure": np.linspace(0.9, 1.1, N)}),
    ("count", smisis.Tweedie(var_power=1.5), {}),
    ("flag", "binomial", {"keep": "x2"}),
    ("flag", "hinge", {}),
    ("flag", "exponential", {}),
    ("kind", "multinomial", {}),
    ("kind", "hinge", {}),
    ("trials", "binomial", {}),
    ("time", "cox", {"strata": np.arange(N) % 2}),
]


@pytest.mark.parametrize(("response", "family", "options"), CASES)
def test_every_family_and_option_finds_the_true_terms(response, family, options):
    left = {"trials": "y + z", "time": "Surv(y, z)"}.get(response, "y")
    result = smisis.isis(f"{left} ~ .", sample(response), family, rng=0, **options)

    tests = result.split_inference(n_repeats=3, rng=0)
    assert set(tests.pvalues.index[tests.pvalues < 0.01]) == {"x1", "g"}
    assert ("x2" in tests.frequencies.index[tests.frequencies == 1]) >= ("keep" in options)
    limits = tests.conf_int().filter(regex=r"^(x1\b|g\[)", axis=0)
    estimates = tests.params[limits.index]
    assert len(limits) >= 3 and np.isfinite(limits).all(axis=None)
    assert ((limits[0] < estimates) & (estimates < limits[1])).all()

    assert {"x1", "g"} <= set(result.stability(n_pairs=1, rng=0).selected)
    scores = result.cross_validate(2, rng=0).scores
    loss = scores.loc["error_rate"] if "error_rate" in scores.index else scores.iloc[0]
    assert loss["estimate"] < loss["null"]
    assert not result.substitutes()["term"].isin(["x1", "g"]).any()


def test_noise_is_not_significant_though_the_naive_p_values_say_so():
    naive = honest = 0
    for seed in range(5):
        result = smisis.isis("y ~ .", simulate("independent", n=60, p=200, rng=seed), tune="bic", d=4)
        naive += result.refit.pvalues[result.selected].min() < 0.01
        honest += result.split_inference(n_repeats=10, rng=seed).pvalues.min() < 0.05
    assert (naive, honest) == (5, 0)


def test_rivals_stop_a_correlated_column_from_taking_the_credit():
    errors, coef = {True: 0, False: 0}, {f"x{j}": 0.7 for j in (1, 11, 21)}
    for seed, rivals in itertools.product(range(3), errors):
        result = smisis.isis("y ~ .", simulate("block", n=160, p=60, rho=0.85, coef=coef, rng=seed))
        pvalues = result.split_inference(n_repeats=10, rivals=rivals, rng=seed).pvalues
        errors[rivals] += int((pvalues.drop(list(coef), errors="ignore") < 0.05).sum())
    assert errors[False] >= 3 * max(errors[True], 1)


def test_a_term_with_a_duplicate_cannot_be_told_from_it():
    frame = sample().assign(twin=lambda frame: -3 * frame.x1)
    tests = smisis.isis("y ~ .", frame).split_inference(n_repeats=4, rng=0)
    assert tests.pvalues.index[tests.pvalues < 1].tolist() == ["g"]


@pytest.mark.parametrize(("response", "family"), [("real", "gaussian"), ("flag", "binomial")])
def test_an_interval_leaves_out_zero_just_when_the_test_rejects(response, family):
    frame = sample(response).assign(weak=lambda frame: frame.x1 + frame.x3 / 2).drop(columns=["x3"])
    tests = smisis.isis("y ~ . - weak - g - x1", frame, family, keep="weak").split_inference(
        n_repeats=5, rng=0
    )
    pvalue = tests.pvalues["weak"]
    assert tests.conf_int(1.05 * pvalue).loc["weak", 0] > 0 > tests.conf_int(0.95 * pvalue).loc["weak", 0]


def test_units_do_not_matter():
    frame = sample()
    plain, scaled = (
        smisis.isis("y ~ .", each).split_inference(n_repeats=4, rng=0)
        for each in (frame, frame.assign(y=frame.y * 1e-8, x1=frame.x1 * 1e4 + 1e9))
    )
    np.testing.assert_allclose(scaled.pvalues, plain.pvalues, rtol=1e-4)
    np.testing.assert_allclose(scaled.conf_int().loc["x1"], plain.conf_int().loc["x1"] * 1e-12, rtol=1e-6)


def test_false_discovery_control_rescales_the_same_evidence():
    result = smisis.isis("y ~ .", sample())
    fwer, fdr = (result.split_inference(n_repeats=4, control=c, rng=0).pvalues for c in ("fwer", "fdr"))
    assert fdr.iloc[1] == pytest.approx(fwer.iloc[1] * sum(1 / i for i in range(1, 32)) / 2, abs=0)


def test_threads_do_not_change_the_answer(monkeypatch):
    monkeypatch.setattr(sharing, "SHARED_FROM_CELLS", 0)
    result = smisis.isis("y ~ .", sample(), variant="var2", tune="aic", d=5, rng=0)
    for method, options in [
        ("split_inference", {"n_repeats": 4}),
        ("stability", {"n_pairs": 2}),
        ("cross_validate", {}),
    ]:
        one, three, other = (
            getattr(result, method)(rng=rng, n_jobs=n_jobs, **options).summary().table
            for rng, n_jobs in [(1, 1), (1, 3), (2, 1)]
        )
        assert one.equals(three) and not one.equals(other)


def test_stability_counts_complementary_halves(monkeypatch):
    seen, select = [], Procedure.select

    def spy(procedure, data, rng):
        found = select(procedure, data, rng)
        seen.append((frozenset(data.terms.rows), found.names))
        return found

    res = smisis.isis("y ~ .", sample(), tune="aic", d=5)
    monkeypatch.setattr(Procedure, "select", spy)
    stable = res.stability(n_pairs=5, threshold=0.9, rng=0)
    halves = {rows for rows, _ in seen}
    assert len(halves) == 10 and halves == {frozenset(range(N)) - rows for rows in halves}
    counts = pd.Series([name for _, names in seen for name in names]).value_counts()
    assert stable.frequencies[stable.frequencies > 0].to_dict() == (counts / 10).to_dict()
    assert stable.bound == pytest.approx((counts.sum() / 10) ** 2 / 31 / 0.8)
    assert stable.selected == ["g", "x1"]


def test_failures_are_reported_and_count_against():
    frame = sample().assign(y=0.0)
    frame.loc[7, ["y", "x1"]] = 5.0, 50.0  # so one half of each pair has a constant response
    result = smisis.isis("y ~ .", frame, cov_type="nonrobust")
    with pytest.warns(ConvergenceWarning, match="3 of 6 halves failed.*on every row"):
        stable = result.stability(n_pairs=3, rng=0)
    assert stable.frequencies["x1"] == 0.5 and "3 of 6 halves failed" in str(stable)
    with pytest.warns(ConvergenceWarning, match="1 of 5 folds failed"):
        assert result.cross_validate(rng=0).predictions["mean"].isna().sum() == N / 5
    with pytest.raises(ValueError, match="All 3 splits failed"):
        result.split_inference(n_repeats=3, rng=0)


def test_a_search_cut_short_is_reported():
    with pytest.warns(ConvergenceWarning):
        result = smisis.isis("y ~ .", sample(), max_iter=1)
    with pytest.warns(ConvergenceWarning, match="In 4 of 4 halves"):
        result.stability(n_pairs=2, rng=0)


def test_results_are_small_and_names_stay_text():
    result = smisis.isis("y ~ .", sample().rename(columns={"x1": HOSTILE}))
    for found in (result.split_inference(n_repeats=4, rng=0), result.stability(n_pairs=2, rng=0)):
        stored = pickle.dumps(found)
        assert len(stored) < 10_000 and HOSTILE in repr(pickle.loads(stored))
        assert "&lt;b&gt;x&lt;/b&gt; &amp; 50%_a" in found._repr_html_() and "<b>" not in found._repr_html_()
        labels = [label.get_text() for label in found.plot().axes[0].get_yticklabels()]
        assert HOSTILE in labels


def test_an_empty_model_has_summaries():
    result = smisis.isis("y ~ x2", sample())
    assert "No terms." in str(result.split_inference(n_repeats=2, rng=0))
    assert result.stability(n_pairs=1, rng=0).bound == 0
    assert result.substitutes().shape == (0, 4)
    scores = result.cross_validate(rng=0).scores
    np.testing.assert_allclose(scores["estimate"], scores["null"])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("split_inference", {"control": "holm"}, "control must be one of"),
        ("split_inference", {"n_repeats": 0}, "n_repeats must be"),
        ("stability", {"threshold": 0.5}, "above 0.5"),
        ("stability", {"rng": "seed"}, "rng must be"),
        ("cross_validate", {"cv": 1}, "cv must be"),
        ("substitutes", {"max_rise": -1}, "max_rise must be"),
    ],
)
def test_bad_arguments_are_named(method, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(smisis.isis("y ~ .", sample()), method)(**options)


def test_too_few_rows_to_split():
    with pytest.raises(ValueError, match="7 rows are too few"):
        smisis.isis("y ~ . - g", sample().head(7)).split_inference()
    with pytest.raises(ValueError, match="has 1 row"):
        smisis.isis("y ~ .", sample().assign(y=np.arange(N) == 3), "binomial").stability()
