"""Standard errors that do not trust the family, against statsmodels and R."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from results.fits import data
from scipy.signal import lfilter

import smisis

GROUPS = np.random.default_rng(0).integers(70, size=300)  # uneven, and in no order
TERMS = ["g0", "g1"]


def fit(frame, family, formula="y ~ g0 + g1 + g2", **options):
    res = smisis.isis(formula, frame, family, **options)
    assert res.selected == TERMS
    return res


def exog(frame):
    return sm.add_constant(frame[TERMS])


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"),
    [
        *((kind, None) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
        ("cluster", {"groups": GROUPS}),
        ("cluster", {"groups": GROUPS, "use_correction": False}),
        ("HAC", {"maxlags": 4}),
        ("HAC", {"maxlags": 2, "use_correction": True}),
    ],
)
def test_least_squares(cov_type, cov_kwds):
    frame = data("normal")
    res = fit(frame, "gaussian", cov_type=cov_type, cov_kwds=cov_kwds)
    expected = sm.OLS(frame.y, exog(frame)).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-6)
    assert res.cov_type == cov_type and cov_type in str(res.summary())


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"), [("HC0", None), ("cluster", {"groups": GROUPS}), ("HAC", {"maxlags": 3})]
)
@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("overdispersed", smisis.Poisson()),
        ("binary", smisis.Binomial(smisis.links.Probit())),
        ("positive", smisis.Gamma(smisis.links.Log())),
    ],
)
def test_glms(kind, family, cov_type, cov_kwds):
    frame = data(kind)
    frame["y"] = frame.y.eq("ill") * 1.0 if kind == "binary" else frame.y
    expected = sm.GLM(frame.y, exog(frame), family).fit(cov_type=cov_type, cov_kwds=cov_kwds, tol=1e-13)
    assert_allclose(fit(frame, family, cov_type=cov_type, cov_kwds=cov_kwds).bse, expected.bse, rtol=1e-4)


def test_several_classes_in_groups():
    frame = data("classes")
    expected = sm.MNLogit(frame.y, exog(frame)).fit(disp=0, cov_type="cluster", cov_kwds={"groups": GROUPS})
    assert_allclose(fit(frame, "multinomial", groups=GROUPS).bse, expected.bse, rtol=1e-4)


@pytest.mark.parametrize(
    ("ties", "options", "expected"),
    [
        # From R's survival 3.5: coxph(Surv(time, event) ~ g0 + g1, ties=, cluster= or robust=TRUE)
        ("efron", {"groups": GROUPS}, [0.09687178, 0.01651742]),
        ("breslow", {"groups": GROUPS}, [0.08693536, 0.01504864]),
        ("efron", {"cov_type": "HC0"}, [0.08575099, 0.01757499]),
    ],
)
def test_cox_against_r(ties, options, expected):
    res = fit(data("survival"), smisis.Cox(ties), "Surv(time, event) ~ g0 + g1 + g2", **options)
    assert_allclose(res.bse, expected, rtol=1e-4)


def test_the_default_is_the_textbooks_until_the_data_contradict_the_family():
    for kind, cov_type in (("counts", "nonrobust"), ("overdispersed", "HC3")):
        res = fit(data(kind), "poisson")
        assert res.cov_type == cov_type
        pd.testing.assert_series_equal(res.bse, fit(data(kind), "poisson", cov_type=cov_type).bse)
        assert ("overdispersed" in str(res.summary())) == (cov_type == "HC3")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC4"}, "cov_type must be"),
        ({"cov_type": "cluster"}, "needs groups="),
        ({"cov_type": "HC1", "groups": GROUPS}, "would ignore"),
        ({"cov_type": "HAC", "cov_kwds": {"lags": 2}}, "maxlags"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": -1}}, "maxlags must be"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        smisis.isis("y ~ .", data("normal"), **options)


@pytest.mark.parametrize("dependence", ["none", "groups", "time"])
def test_a_terms_dispersion_is_the_geometric_mean_of_two_floored_sandwiches(dependence):
    rng, n, group = np.random.default_rng(1), 120, np.arange(120) // 3
    x, noise = rng.normal(size=(2, n)) + (dependence == "groups") * rng.normal(size=(2, 40))[:, group]
    x, noise = lfilter([1], [1, -0.7 * (dependence == "time")], [x, noise])
    y = 2 * x + noise / (1 + x**2) ** 0.2
    options = {
        "none": {},
        "groups": {"groups": group},
        "time": {"cov_type": "HAC", "cov_kwds": {"maxlags": 0}},
    }
    problem = smisis.ISIS(y, x[:, None]).fit(**options[dependence])._selection.estimate.problem
    x -= x.mean()

    def likeness(v):
        return (
            v[1:] @ v[:-1] / (v @ v)
            if dependence == "time"
            else (np.bincount(group, v) ** 2).sum() / (v @ v) - 1
        )

    def end(residuals, leverages):
        scores, both = x * residuals / (1 - leverages), likeness(x) * likeness(residuals)
        inflation = {"none": 1, "groups": 1 + both / 2, "time": (1 + both) / (1 - both)}[dependence]
        if dependence == "time":
            rho = likeness(scores - scores.mean())
            scores = (scores[1:] - rho * scores[:-1]) / (1 - rho)
        scores = np.bincount(group, scores) if dependence == "groups" else scores
        return max(scores @ scores / (x @ x), residuals.var() * inflation) * (n - 2) / (n - 2 * inflation)

    full, units = sm.OLS(y, sm.add_constant(x)).fit(), 40 if dependence == "groups" else n
    expected = np.sqrt(end(full.resid, full.get_influence().hat_matrix_diag) * end(y - y.mean(), 0))
    assert_allclose(problem.robust_tests(problem.fit((0,))).dispersions(), expected * units / (units - 1.5))
