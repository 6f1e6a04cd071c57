"""The statistics that come from statsmodels equal its own on the same terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from results.fits import AWKWARD, data, formula
from results.test_estimates import close, exog_of, row_options
from scipy import stats

import smisis
from smisis import links

pytestmark = pytest.mark.filterwarnings("ignore:weights are not taken into account")


def fit(kind, frame, family=None, **options):
    options = options if {"groups", "cov_type"} & set(options) else {"cov_type": "nonrobust", **options}
    return smisis.isis(formula(kind).replace(".", "g0 + g1"), frame, family, **options)


def with_holes(kind):
    frame = data(kind)
    frame.loc[["r3", "r77"], "g1"] = np.nan
    return frame, frame["g1"].notna().to_numpy()


@pytest.mark.parametrize(
    ("kind", "family", "options"),
    [
        ("normal", smisis.Gaussian(), "var_weights"),
        ("binary", smisis.Binomial(), ""),
        ("binary", smisis.Binomial(links.Probit()), "offset freq_weights"),
        ("trials", smisis.Binomial(), ""),
        ("trials", smisis.Binomial(), "offset"),
        ("counts", smisis.Poisson(), "exposure"),
        ("positive", smisis.Gamma(links.Log()), "freq_weights var_weights"),
    ],
)
def test_glm(kind, family, options):
    (frame, used), options = with_holes(kind), row_options(options)
    res, frame = fit(kind, frame, family, **options), frame[used]
    endog = frame[["hits", "misses"]] if kind == "trials" else frame["y"]
    endog = (endog == "ill") * 1.0 if kind == "binary" else endog
    options = {name: values[used] for name, values in options.items()}
    glm = sm.GLM(endog, exog_of(res, frame), family, **options).fit(tol=1e-13)

    names = "llnull null null_deviance mu bic_llf bic_deviance resid_anscombe_scaled resid_anscombe_unscaled"
    for name in names.split():
        close(getattr(res, name), getattr(glm, name))
    assert res.mu.index.equals(frame.index) and res.null.index.equals(frame.index)
    assert type(res.family) is type(family) and type(res.family.link) is type(family.link)
    calls = [
        lambda one: [one.pseudo_rsquared(), one.pseudo_rsquared("mcf"), one.llf_scaled(2.0)],
        lambda one: [one.info_criteria("aic", dk_params=1), one.info_criteria("bic")],
        lambda one: one.get_hat_matrix_diag(observed=False),
        lambda one: one.get_distribution().var(),
    ]
    for call in calls:
        close(call(res), call(glm))
    tables = [lambda one: one.get_influence().summary_frame(), lambda one: one.summary2(alpha=0.1).tables[1]]
    if "offset" in options:
        with pytest.raises(NotImplementedError, match="keep="):
            res.get_margeff()
    else:
        tables.append(lambda one: one.get_margeff().summary_frame())
        tables.append(lambda one: one.get_margeff("mean", "eydx", {2: 9.0}).summary_frame())
    for table in tables:
        pd.testing.assert_frame_equal(table(res), table(glm), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(("model", "link"), [(sm.Logit, links.Logit()), (sm.Probit, links.Probit())])
def test_two_classes(model, link):
    frame, weights = data("binary"), row_options("freq_weights")["freq_weights"]
    res = fit("binary", frame, smisis.Binomial(link), freq_weights=weights)
    frame = frame.iloc[np.repeat(np.arange(300), weights.astype(int))]
    theirs = model(frame["y"] == "ill", exog_of(res, frame)).fit(disp=False)
    for name in ("llnull", "llr", "prsquared"):
        close(getattr(res, name), getattr(theirs, name))
    assert_allclose(res.llr_pvalue, theirs.llr_pvalue, rtol=1e-3)
    close(res.resid_generalized[frame.index], theirs.resid_generalized)
    close(res.resid_dev[frame.index], theirs.resid_dev)
    assert_allclose(res.pred_table(), theirs.pred_table())
    assert_allclose(res.pred_table(0.2), theirs.pred_table(0.2))


@pytest.mark.parametrize("options", ["", "freq_weights"])
def test_multinomial(options):
    frame, options = data("classes"), row_options(options)
    res = fit("classes", frame, "multinomial", **options)
    frame = frame.iloc[np.repeat(np.arange(300), options.get("freq_weights", np.ones(300)).astype(int))]
    logit = sm.MNLogit(frame["y"], exog_of(res, frame)).fit(disp=False)
    for name in ("llnull", "llr", "prsquared"):
        close(getattr(res, name), getattr(logit, name))
    assert_allclose(res.llr_pvalue, logit.llr_pvalue, rtol=1e-3)
    assert_allclose(res.pred_table(), logit.pred_table())
    assert_allclose(res.resid_misclassified[frame.index], logit.resid_misclassified)
    ours, theirs = (one.get_margeff().summary_frame() for one in (res, logit))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-6)
    for ours, theirs in zip(res.summary2().tables[1:], logit.summary2().tables[1:], strict=True):
        close(ours.iloc[:, 1:], theirs.iloc[:, 1:], 1e-3)
    assert "y = c" in res.summary2().as_text()


OLS_FIGURES = """rsquared rsquared_adj ssr ess centered_tss uncentered_tss mse_model mse_resid mse_total
    fvalue wresid condition_number"""


@pytest.mark.parametrize("terms", ["g0 + g1", "g0 + g1 - 1", "site + g0 + g1 - 1"])
def test_least_squares(terms):
    frame = data("normal").assign(site=list("abc") * 100, **row_options("var_weights freq_weights offset"))
    options = {name: name for name in ("var_weights", "freq_weights", "offset")}
    res = smisis.isis(f"y ~ {terms}", frame, keep=terms.removesuffix(" - 1"), cov_type="nonrobust", **options)
    frame = frame.loc[frame.index.repeat(frame["freq_weights"])]
    wls = sm.formula.wls(
        f"I(y - offset) ~ {terms}", frame.reset_index(), weights=frame["var_weights"].to_numpy()
    ).fit()
    for name in OLS_FIGURES.split():
        ours = getattr(res, name)
        close(ours[frame.index] if name == "wresid" else ours, getattr(wls, name))
    assert_allclose(res.f_pvalue, wls.f_pvalue, rtol=1e-3)


def test_effects_take_the_fits_own_covariance():
    frame, groups = data("counts"), np.arange(300) // 5
    res = fit("counts", frame, "poisson", groups=groups)
    glm = sm.GLM(frame["y"], exog_of(res, frame), smisis.Poisson())
    clustered = glm.fit(cov_type="cluster", cov_kwds={"groups": groups})
    close(res.get_margeff().margeff_se, clustered.get_margeff().margeff_se, 1e-4)
    close(res.get_influence().dfbetas, clustered.get_influence().dfbetas, 1e-4)
    assert res.cov_kwds["n_groups"] == 60


@pytest.mark.parametrize("options", [{"penalty": "lasso", "tune": 0.05}, {"tune": "predict", "rng": 0}])
def test_the_figures_are_those_of_the_shrunken_coefficients(options):
    frame = data("binary", n=100)
    res, ill = smisis.isis("y ~ g0 + g1", frame, "binomial", **options), frame["y"] == "ill"
    mean = stats.logistic.cdf(exog_of(res, frame) @ res.params)
    llf, llnull = (stats.bernoulli.logpmf(ill, chance).sum() for chance in (mean, ill.mean()))
    assert llf < sm.Logit(ill, exog_of(res, frame)).fit(disp=False).llf - 0.01
    close(res.mu, mean)
    close([res.llnull, res.prsquared, res.llr], [llnull, 1 - llf / llnull, 2 * (llf - llnull)])
    close([res.info_criteria("aic"), res.info_criteria("bic"), res.llf_scaled()], [res.aic, res.bic, llf])
    assert_allclose(res.pred_table(), pd.crosstab(ill, mean > 0.5))
    if "penalty" in options:
        ours, theirs = res.get_margeff(), sm.Logit(ill, exog_of(res, frame)).fit(disp=False).get_margeff()
        close([ours.margeff, ours.margeff_se], np.array([theirs.margeff, theirs.margeff_se]), 1e-4)


def test_a_wild_row_counts_in_no_figure():
    frame = data("normal")
    frame.loc["r9", "y"] = 1e4
    with pytest.warns(UserWarning, match="r9"):
        res = smisis.isis("y ~ .", frame)
    rest = frame.drop("r9")
    ols, glm = (model(rest["y"], exog_of(res, rest)).fit() for model in (sm.OLS, sm.GLM))
    close([res.rsquared, res.rsquared_adj], [ols.rsquared, ols.rsquared_adj])
    close([res.llnull, res.null_deviance], [glm.llnull, glm.null_deviance])
    close(res.get_margeff(method="dyex").margeff, glm.get_margeff(method="dyex").margeff)
    close(res.pseudo_rsquared(), glm.pseudo_rsquared())
    close(res.null, np.full(300, rest["y"].mean()))
    close(res.get_hat_matrix_diag(), np.insert(glm.get_hat_matrix_diag(), 9, 0))
    pd.testing.assert_frame_equal(*(one.get_influence().summary_frame() for one in (res, glm)))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("options", ["", "offset freq_weights"])
def test_cox(ties, options):
    (frame, used), options = with_holes("survival"), row_options(options)
    frame = frame.assign(site=np.array(["s", "n"])[np.arange(300) % 2], offset=options.get("offset", 0.0))
    res = fit("survival", frame, smisis.Cox(ties), strata="site", **options)
    rows = frame.loc[frame.index.repeat(used * options.get("freq_weights", 1))]
    extras = {name: rows[column].to_numpy() for name, column in [("strata", "site"), ("offset", "offset")]}
    cox = sm.PHReg(rows["time"], exog_of(res, rows), rows["event"], ties=ties, **extras).fit()

    assert res.schoenfeld_residuals.index.equals(frame.index[used])
    assert list(res.schoenfeld_residuals) == ["g0", "g1"]
    assert_allclose(res.schoenfeld_residuals.loc[rows.index], cox.schoenfeld_residuals, atol=1e-4)
    close(np.hstack(res.baseline_cumulative_hazard), np.hstack(cox.baseline_cumulative_hazard), 1e-4)
    close(np.vstack(res.weighted_covariate_averages), np.vstack(cox.weighted_covariate_averages), 1e-4)
    close(res.standard_errors, cox.standard_errors)
    for site, theirs in cox.baseline_cumulative_hazard_function.items():
        close(res.baseline_cumulative_hazard_function[site]([0, 7.5, 30]), theirs([0, 7.5, 30]), 1e-4)
    assert_allclose(res.score_residuals.loc[rows.index].sum(), 0, atol=1e-2)
    if ties == "breslow":
        assert_allclose(res.score_residuals.loc[rows.index], np.nan_to_num(cox.score_residuals), atol=1e-4)


def test_late_entry_before_time_zero():
    frame = data("survival", n=120)
    frame = frame.assign(start=frame["time"] // 2 - 9, stop=frame["time"] - 9)
    res = smisis.isis("Surv(start, stop, event) ~ g0 + g1", frame, "cox")
    exog, risk = exog_of(res, frame), res.predict()
    times, hazard, _ = res.baseline_cumulative_hazard[0]
    at_risk = {time: risk * (frame["start"] < time) * (frame["stop"] >= time) for time in times}
    events = frame.loc[frame["event"] == 1, "stop"]
    jumps = np.array([(events == time).sum() / at_risk[time].sum() for time in sorted(set(events))])
    close(hazard, jumps.cumsum() - jumps)
    close(res.baseline_cumulative_hazard_function[0](times), hazard)
    means = [at_risk[time] @ exog / at_risk[time].sum() for time in events]
    close(res.schoenfeld_residuals.dropna(), exog.loc[events.index] - np.array(means))


def test_fractional_weights_are_refused_where_statsmodels_takes_none():
    weights = row_options("var_weights")["var_weights"]
    with pytest.raises(AttributeError, match="fractions"):
        _ = fit("survival", data("survival"), "cox", freq_weights=weights).schoenfeld_residuals
    frame = data("classes")
    res = fit("classes", frame, "multinomial", freq_weights=weights)
    shares = pd.Series(weights, frame.index).groupby(frame["y"]).transform("sum") / weights.sum()
    close(res.llnull, weights @ np.log(shares))
    with pytest.raises(ValueError, match="fractions"):
        res.get_margeff()


def test_users_text_stays_text():
    pytest.importorskip("matplotlib").use("Agg")
    frame = data("normal").rename(columns={"g0": AWKWARD[0], "g1": r"$\nosuch$"})
    res = smisis.isis("y ~ .", frame)
    summary = res.summary2(yname="<i>y</i>", title="<u>50%")
    assert AWKWARD[0] in summary.as_text() and list(summary.tables[1].index) == list(res.params.index)
    assert not any(tag in summary._repr_html_() for tag in ("<b>", "<i>", "<u>"))
    assert r"\& 50\%\_a" in summary.as_latex() and r"\nosuch" not in summary.as_latex()
    figure = res.plot_partial_residuals(r"$\nosuch$")
    figure.canvas.draw()
    close(figure.axes[0].lines[0].get_ydata(), res.resid + res.params.iloc[2] * frame[r"$\nosuch$"])
