import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from results.fits import data, formula
from statsmodels.iolib.summary2 import summary_col

import smisis
from smisis import links


def close(ours, theirs, rtol=2e-5):
    theirs = np.asarray(theirs, dtype=float)
    assert_allclose(np.asarray(ours), theirs, rtol=rtol, atol=rtol * np.abs(theirs).max() / 10)


def exog_of(res, frame):
    assert {"g0", "g1"} <= set(res.selected)
    return frame.assign(Intercept=1.0)[list(res.params.index)]


def row_options(name, n=300):
    rng = np.random.default_rng(5)
    options = {
        "offset": rng.normal(size=n) / 10,
        "freq_weights": rng.integers(1, 3, n).astype(float),
        "var_weights": rng.uniform(0.5, 1, n),
        "exposure": rng.uniform(0.9, 1.1, n),
    }
    return {key: options[key] for key in name.split()}


GLMS = [
    ("normal", smisis.Gaussian()),
    ("positive", smisis.Gaussian(links.Log())),
    ("binary", smisis.Binomial()),
    ("binary", smisis.Binomial(links.Probit())),
    ("trials", smisis.Binomial()),
    ("trials", smisis.Binomial(links.CLogLog())),
    ("counts", smisis.Poisson()),
    ("positive", smisis.Gamma(links.Log())),
    ("positive", smisis.InverseGaussian(links.Log())),
    ("overdispersed", smisis.NegativeBinomial(alpha=0.5)),
    ("positive", smisis.Tweedie(var_power=1.5)),
]


@pytest.mark.parametrize("options", ["", "offset freq_weights", "var_weights"])
@pytest.mark.parametrize(("kind", "family"), GLMS)
def test_glm(kind, family, options):
    frame, options = data(kind), row_options(options)
    res = smisis.isis(formula(kind).replace(".", "g0 + g1"), frame, family, cov_type="nonrobust", **options)
    endog = frame[["hits", "misses"]] if kind == "trials" else frame["y"]
    endog = (endog == "ill") * 1.0 if kind == "binary" else endog
    exog = exog_of(res, frame)
    glm = sm.GLM(endog, exog, family, **options).fit(tol=1e-13)

    names = """params bse tvalues llf aic deviance pearson_chi2 nobs df_model df_resid scale fittedvalues
        resid_response resid_pearson resid_deviance resid_anscombe normalized_cov_params"""
    for name in names.split():
        close(getattr(res, name), getattr(glm, name))
    # With trials, statsmodels multiplies the working residuals by their square.
    close(res.resid_working, glm.resid_working / glm.model.n_trials**2)
    close(res.bic, glm.bic_llf)
    close(res.pvalues, glm.pvalues, 1e-3)
    close(res.conf_int(0.1), glm.conf_int(0.1))
    close(res.cov_params(), glm.cov_params())
    close(res.refit.params, glm.params, 1e-3)
    close(res.t_test("g0 = 2 * g1").tvalue, glm.t_test("g0 = 2 * g1").tvalue)
    close(res.wald_test("g0 = 0, g1 = 0").statistic, glm.wald_test("g0 = 0, g1 = 0", scalar=True).statistic)
    close(res.f_test("g0 = 1").fvalue, glm.f_test("g0 = 1").fvalue, 1e-3)
    offset = {"offset": options["offset"][:9]} if "offset" in options else {}
    close(res.predict(frame[:9], **offset), glm.predict(exog[:9], **offset))
    pd.testing.assert_frame_equal(
        res.get_prediction(frame[:9], **offset).summary_frame(0.1),
        glm.get_prediction(exog[:9], **offset).summary_frame(0.1),
        rtol=1e-4,
    )
    assert not any("shrunk" in note for note in res.notes)


def test_exposure_is_read_from_the_new_rows():
    frame = data("counts").assign(years=row_options("exposure")["exposure"])
    res = smisis.isis("y ~ .", frame, "poisson", exposure="years")
    glm = sm.GLM(frame["y"], exog_of(res, frame), smisis.Poisson(), exposure=frame["years"]).fit()
    close(res.predict(frame), glm.fittedvalues)
    close(res.predict(frame, exposure=2 * frame["years"]), 2 * glm.fittedvalues)
    with pytest.raises(ValueError, match="Add the column 'years'"):
        res.predict(frame.drop(columns="years"))


@pytest.mark.parametrize("options", ["", "freq_weights"])
def test_multinomial(options):
    frame, options = data("classes"), row_options(options)
    res = smisis.isis("y ~ .", frame, "multinomial", **options)
    repeated = frame.iloc[np.repeat(np.arange(300), options.get("freq_weights", np.ones(300)).astype(int))]
    logit = sm.MNLogit(repeated["y"], exog_of(res, repeated)).fit(disp=False)

    assert list(res.params.columns) == ["b", "c"]
    for name in ("params", "bse", "tvalues", "pvalues", "llf", "aic", "bic", "df_model", "df_resid"):
        close(getattr(res, name), getattr(logit, name), 1e-4)
    close(res.cov_params(), logit.cov_params(), 1e-4)
    close(res.conf_int(), logit.conf_int(), 1e-4)
    close(res.refit.params, logit.params)
    close(res.t_test("yb_g0 = yc_g0").tvalue, logit.t_test("yb_g0 = yc_g0").tvalue, 1e-4)
    close(res.predict(frame), logit.predict(exog_of(res, frame)))
    close(res.fittedvalues + res.resid, pd.get_dummies(frame["y"]))

    both = res.wald_test_terms().table.loc["g0"]
    close(both["statistic"], logit.wald_test("yb_g0 = 0, yc_g0 = 0", scalar=True).statistic, 1e-4)
    assert both["df_constraint"] == 2


def test_class_probabilities_have_the_errors_of_their_draws():
    frame = data("classes", n=3000)
    res = smisis.isis("y ~ .", frame, "multinomial")
    draws = np.random.default_rng(0).multivariate_normal(
        res.params.to_numpy().ravel("F"), res.cov_params(), 20_000
    )
    odds = np.exp(draws.reshape(len(draws), 2, -1) @ exog_of(res, frame).iloc[0].to_numpy())
    chances = np.column_stack([np.ones(len(odds)), odds]) / (1 + odds.sum(axis=1, keepdims=True))
    found = res.get_prediction(frame[:2]).summary_frame().loc["r0"]
    assert list(found.index) == ["a", "b", "c"]
    assert_allclose(found["mean_se"], chances.std(axis=0), rtol=0.05)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("stratified", [False, True])
def test_cox(ties, stratified):
    frame = data("survival")
    options = {"strata": np.arange(300) % 3, **row_options("offset")} if stratified else {}
    res = smisis.isis(formula("survival"), frame, smisis.Cox(ties), **options)
    cox = sm.PHReg(frame["time"], exog_of(res, frame), frame["event"], ties=ties, **options).fit()
    for name in ("params", "bse", "tvalues", "llf", "df_model", "df_resid"):
        close(getattr(res, name), getattr(cox, name))
    close(res.conf_int(), cox.conf_int())
    close(res.refit.params, cox.params)
    close(res.predict(which="linear"), exog_of(res, frame) @ cox.params + options.get("offset", 0))


def test_survival_curves_are_breslows_in_each_stratum():
    frame = data("survival").assign(centre=np.array(["n", "s"])[np.arange(300) % 2])
    res = smisis.isis(formula("survival"), frame, smisis.Cox("breslow"), strata="centre")
    risk, times = np.exp(exog_of(res, frame) @ res.params), [0, 1, 7.5, 30, 1e9]
    curves = res.predict(frame[:4], "survival", times=times)
    for row in frame.index[:4]:
        peers = frame[frame["centre"] == frame.loc[row, "centre"]]
        events = peers.loc[peers["event"] == 1, "time"]
        jumps = np.array([1 / risk[peers.index[peers["time"] >= time]].sum() for time in events])
        close(curves.loc[row], [np.exp(-risk[row] * jumps[events <= time].sum()) for time in times])
    close(res.predict(which="survival", times=times)[:4], curves)
    close(res.predict(frame.drop(columns="centre")), risk)
    hazard_at_end = -np.log(np.diag(res.predict(which="survival", times=frame["time"])))
    close(res.martingale_residuals, frame["event"] - hazard_at_end)


def test_huber():
    frame = data("normal", n=2000)
    res = smisis.isis("y ~ .", frame, "huber")
    rlm = sm.RLM(frame["y"], exog_of(res, frame)).fit()
    for name in ("params", "scale", "resid", "fittedvalues", "df_model", "df_resid"):
        close(getattr(res, name), getattr(rlm, name), 1e-3)
    # Ours are a sandwich, which agrees with RLM's where the errors are alike on all rows, as here.
    assert_allclose(res.bse, rlm.bse, rtol=0.06)


@pytest.mark.parametrize(("family", "q"), [(smisis.LAD(), 0.5), (smisis.Quantile(0.3), 0.3)])
def test_quantiles(family, q):
    frame = data("normal", n=2000)
    res = smisis.isis("y ~ .", frame, family)
    fit = sm.QuantReg(frame["y"], exog_of(res, frame)).fit(q=q, p_tol=1e-9, max_iter=5000)
    for name in ("params", "resid", "fittedvalues", "df_model", "df_resid"):
        close(getattr(res, name), getattr(fit, name), 2e-3)
    assert_allclose(res.bse, fit.bse, rtol=0.15)


def test_factors_and_splines_are_tested_whole():
    frame = data("normal").assign(site=np.array(list("abc"))[np.arange(300) % 3])
    frame["y"] += 2 * (frame["site"] == "c")
    res = smisis.isis("y ~ .", frame, keep="bs(g5, df=4)")
    assert res.selected == ["g0", "g1", "site"]
    glm = sm.formula.glm("y ~ site + bs(g5, df=4) + g0 + g1", frame).fit()
    close(res.params[glm.params.index], glm.params)
    close(res.bse[glm.params.index], glm.bse)
    theirs = glm.wald_test_terms(scalar=True).table
    close(res.wald_test_terms().table.loc[theirs.index], theirs, 1e-4)
    assert list(res.wald_test_terms(skip_single=True, combine_terms=["g"]).table["df_constraint"]) == [
        4,
        2,
        6,
    ]


def test_summary_col_sets_fits_side_by_side():
    frame = data("normal")
    res = smisis.isis("y ~ .", frame)
    ols = sm.OLS(frame["y"], exog_of(res, frame)).fit()
    table = summary_col([res, ols], stars=True, info_dict={"N": lambda fit: int(fit.nobs)}).tables[0]
    assert list(table.iloc[:, 0]) == list(table.iloc[:, 1])
    assert table.loc["g0"].iloc[0] == f"{res.params['g0']:.4f}***"


def test_a_column_far_from_zero_keeps_its_accuracy():
    frame = data("normal")
    shifted = frame.assign(g0=frame["g0"] + 1e9, g1=frame["g1"] * 1e-12)
    near, far = (smisis.isis("y ~ .", each).get_prediction(each).summary_frame() for each in (frame, shifted))
    close(far, near, 1e-4)
