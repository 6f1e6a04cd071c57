import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale

import smisis
from smisis._core.inference.likelihood_ratio import HeldOutModel, LikelihoodProfile
from smisis._core.inference.splitting import aggregate, false_discovery_adjusted, interval
from smisis._core.search import Problem

N = 120


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N, 3)) * [1, 100, 0.01] + [0, 500, 0], columns=list("abc"))
    frame["g"] = rng.choice(list("uvw"), N)
    frame["w"], frame["off"] = rng.uniform(0.5, 2, N), rng.normal(size=N) / 4
    eta = 0.6 * frame.a + 0.3 * (frame.g == "v") + frame.off
    frame["real"] = eta + rng.normal(size=N)
    frame["count"] = rng.poisson(np.exp(eta))
    frame["size"] = rng.gamma(3, np.exp(eta))
    frame["flag"] = (rng.random(N) < stats.logistic.cdf(2 * eta)).astype(int)
    frame["kind"] = np.digitize(eta + rng.normal(size=N), [-0.5, 0.5])
    return frame


@pytest.fixture
def no_ridge(monkeypatch):
    """statsmodels has none to compare with."""
    usual = Problem.with_ridge
    monkeypatch.setattr(Problem, "with_ridge", lambda problem, ridge: usual(problem, min(ridge, 1e-9)))


def held_out(formula, frame, family, rows=None, **options):
    data = smisis.ISIS.from_formula(formula, frame, family, **options)._data()
    problem = Problem(data if rows is None else data.subset(rows))
    return HeldOutModel(problem, range(problem.n_candidates))


def glm(formula, frame, family, offset=0):
    return sm.GLM.from_formula(formula, frame, family=family, offset=frame.off + offset).fit(tol=1e-12)


def test_least_squares_gives_the_exact_t_and_f(frame):
    model = held_out("real ~ a + b + g", frame, "gaussian", keep="c", var_weights="w", offset="off")
    reference = sm.WLS.from_formula("I(real - off) ~ a + b + c + g", frame, weights=frame.w).fit()
    for name in "abc":
        assert model.pvalue(name) == pytest.approx(reference.pvalues[name], rel=1e-6)
        profile = model.profiles(name)[0]
        limits = profile.at(stats.t.ppf([0.025, 0.975], profile.residual_df))
        np.testing.assert_allclose(limits, reference.conf_int().loc[name], rtol=1e-6)
    assert model.pvalue("g") == pytest.approx(reference.f_test("g[T.v] = 0, g[T.w] = 0").pvalue, rel=1e-6)


@pytest.mark.parametrize(
    ("y", "family"),
    [
        ("count", smisis.Poisson()),
        ("flag", smisis.Binomial()),
        ("flag", smisis.Binomial(smisis.links.Probit())),
        ("size", smisis.Gamma(smisis.links.Log())),
    ],
)
@pytest.mark.usefixtures("no_ridge")
def test_glm_tests_and_profiles_match_statsmodels(frame, y, family):
    model = held_out(f"{y} ~ a + b + g", frame, family, offset="off")
    full = glm(f"{y} ~ a + b + g", frame, family)
    unit = N / full.df_resid if y == "flag" else full.scale
    statistic = (glm(f"{y} ~ a + b", frame, family).deviance - full.deviance) / unit
    expected = stats.f.sf(statistic / 2, 2, full.df_resid) if y == "size" else stats.chi2.sf(statistic, 2)
    assert model.pvalue("g") == pytest.approx(expected, rel=1e-4)
    for limit in model.profiles("a")[0].at(np.array([-4.0, 3.0]))[:, None] * frame.a.to_numpy():
        root = np.sqrt((glm(f"{y} ~ b + g", frame, family, limit).deviance - full.deviance) / unit)
        assert root == pytest.approx(
            4 if limit @ frame.a < full.params["a"] * frame.a @ frame.a else 3, abs=0.03
        )


@pytest.mark.usefixtures("no_ridge")
def test_multinomial_and_cox_match_statsmodels(frame):
    model = held_out("kind ~ a + b", frame, "multinomial")
    full, less = (sm.MNLogit.from_formula(f, frame).fit(disp=0) for f in ("kind ~ a + b", "kind ~ a"))
    assert model.pvalue("b") == pytest.approx(stats.chi2.sf(2 * (full.llf - less.llf) * (N - 3) / N, 2), 1e-4)
    estimates = [profile.at(np.zeros(1))[0] for profile in model.profiles("b")]
    np.testing.assert_allclose(estimates, full.params.loc["b"], rtol=1e-4)

    model = held_out("Surv(size, flag) ~ a + b", frame, "cox")
    full, less = (sm.PHReg(frame["size"], frame[x], frame.flag).fit() for x in (["a", "b"], ["b"]))
    assert model.pvalue("a") == pytest.approx(stats.chi2.sf(2 * (full.llf - less.llf) * (N - 2) / N, 1), 1e-4)


def test_a_separating_term_is_significant(frame):
    frame["flag"] = frame.a > 0
    model = held_out("flag ~ a + b", frame, "binomial")
    assert model.separated

    def penalized_deviance(names):
        X = scale(frame[names])
        fit = LogisticRegression(C=25, tol=1e-10).fit(X, frame.flag)
        return 2 * log_loss(frame.flag, fit.predict_proba(X), normalize=False) + (fit.coef_**2).sum() / 25

    statistic = (penalized_deviance(["b"]) - penalized_deviance(["a", "b"])) * (N - 3) / N
    assert model.pvalue("a") == pytest.approx(stats.chi2.sf(statistic, 1), rel=1e-3, abs=0)
    assert model.pvalue("a") < 1e-20 and model.pvalue("b") > 0.05
    assert model.profiles("a")[0].at(np.array([-4.0]))[0] > 1


def test_what_the_rows_cannot_tell_is_not_claimed(frame):
    frame["twin"] = np.where(frame.g == "u", 0, 2 * frame.a)
    model = held_out("real ~ a + twin + b + g", frame, "gaussian", rows=np.flatnonzero(frame.g != "u"))
    assert model.pvalue("a") == 1 and model.profiles("a") == [None]
    assert model.profiles("g") == [None, None]  # the reference level is absent
    reference = sm.OLS.from_formula("real ~ a + b + g", frame[frame.g != "u"]).fit()
    assert model.pvalue("g") == pytest.approx(reference.pvalues["g[T.w]"], rel=1e-5)
    assert model.pvalue("b") == pytest.approx(reference.pvalues["b"], rel=1e-5)


@pytest.mark.parametrize("family", ["lad", "huber", smisis.Quantile(0.75)])
def test_tests_without_a_likelihood_hold_their_level(family):
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(60):
        frame = pd.DataFrame(rng.normal(size=(100, 11))).add_prefix("x")
        frame["y"] = 50 * (frame.x0 + rng.standard_t(2, 100))
        model = held_out("y ~ .", frame, family)
        pvalues.append([model.pvalue(f"x{j}") for j in range(11)])
    rejected = np.array(pvalues) < 0.05
    assert rejected[:, 0].mean() > 0.9
    assert 0.015 < rejected[:, 1:].mean() < 0.075


def test_aggregation_is_the_infimum_over_quantiles():
    adjusted = np.random.default_rng(2).uniform(size=(50, 4)) ** 4
    adjusted[10:, 2], adjusted[2:, 3] = np.inf, np.inf
    gammas = np.arange(51, 1001) / 1000 - 1e-12
    quantiles = np.quantile(adjusted, gammas, axis=0, method="inverted_cdf") / gammas[:, None]
    np.testing.assert_allclose(aggregate(adjusted), (1 - np.log(0.05)) * quantiles.min(axis=0))


def test_false_discovery_rule_is_benjamini_and_yekutieli_on_unadjusted_values():
    pvalues = np.array([0.004, 0.0001, np.inf, 0.003, 0.02])
    padded = np.r_[np.minimum(pvalues / 200, 1), np.ones(195)]
    expected = stats.false_discovery_control(padded, method="by")[:5]
    np.testing.assert_allclose(np.minimum(false_discovery_adjusted(pvalues, 200), 1), expected)


def test_interval_inverts_the_aggregated_test():
    centres, roots = np.random.default_rng(3).normal(size=30), np.arange(-1.0, 2)
    profiles = [(LikelihoodProfile(centre + roots, roots, 25.0), 6) for centre in centres]
    for limit in interval(profiles, 40, 0.1):
        adjusted = np.r_[6 * 2 * stats.t.sf(np.abs(centres - limit), 25), [np.inf] * 10]
        assert aggregate(adjusted[:, None])[0] == pytest.approx(0.1)
    assert interval(profiles[:2], 40, 0.1) == (-np.inf, np.inf)
    apart = [(LikelihoodProfile(centre + roots, roots, np.inf), 1) for centre in (-50, 50)]
    assert np.isnan(interval(apart, 2, 0.05)).all()
