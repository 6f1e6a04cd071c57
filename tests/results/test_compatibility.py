"""Each public attribute of statsmodels' results works, or says why it cannot and what to use."""

import copy
import inspect
import pickle
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from results.fits import data, formula

import smisis

ARGUMENTS = {
    "info_criteria": ["aic"],
    **dict.fromkeys(["plot_added_variable", "plot_partial_residuals", "plot_ceres_residuals"], ["g0"]),
}
TESTED_ELSEWHERE = {"save", "load", "remove_data", "t_test", "f_test", "wald_test", "t_test_pairwise"}
# With each fit, some names that must work, and not merely explain themselves.
GLM = "llnull null_deviance pseudo_rsquared get_margeff get_influence summary2 family mu plot_added_variable"
FITS = {
    "gaussian": ("normal", "gaussian", {}, f"{GLM} rsquared fvalue"),
    "binomial": ("binary", "binomial", {}, f"{GLM} pred_table llr_pvalue plot_ceres_residuals"),
    "trials": ("trials", "binomial", {}, GLM),
    "negative binomial": ("overdispersed", "negative_binomial", {}, GLM),
    "two of multinomial": ("binary", "multinomial", {}, "llnull pred_table get_margeff resid_generalized"),
    "multinomial": ("classes", "multinomial", {}, "llnull pred_table get_margeff summary2"),
    "cox": ("survival", "cox", {}, "schoenfeld_residuals baseline_cumulative_hazard summary2"),
    "huber": ("normal", "huber", {}, "family summary2"),
    "hinge": ("classes", "hinge", {}, "pred_table summary2"),
    "average": ("normal", "gaussian", {"tune": "predict", "rng": 0}, "llnull mu rsquared"),
    "empty": ("normal", "gaussian", {"tune": 100.0}, "llnull get_influence summary2 rsquared"),
    "empty cox": ("survival", "cox", {"tune": 100.0}, "baseline_cumulative_hazard schoenfeld_residuals"),
}


@cache
def their_names():
    rng = np.random.default_rng(0)
    exog, times, classes = rng.normal(size=(40, 2)), rng.exponential(size=40), np.arange(40) % 3
    fits = [model(times, exog).fit() for model in (sm.GLM, sm.OLS, sm.PHReg, sm.RLM)]
    fits += [sm.Logit(classes > 0, exog).fit(disp=False), sm.MNLogit(classes, exog).fit(disp=False)]
    return sorted({name for fit in fits for name in dir(fit) if not name.startswith("_")})


@cache
def fitted(name):
    kind, family, options, _ = FITS[name]
    return smisis.isis(formula(kind).replace(".", "g0 + g1"), data(kind, n=120), family, **options)


def walk(res):
    """The names that work, and the reasons of the others."""
    working, reasons = set(), {}
    for name in their_names():
        is_plot = name.startswith("plot_")
        try:
            found = getattr(res, name)
            if inspect.ismethod(found) and name not in TESTED_ELSEWHERE:
                if is_plot and "g0" not in res.params.index:
                    continue
                found = found(*ARGUMENTS.get(name, ()), **({"ax": axes()} if is_plot else {}))
        except AttributeError as error:
            reasons[name] = str(error)
        else:
            assert found is not None
            working.add(name)
    for name, reason in reasons.items():
        assert "has no attribute" not in reason and reason.count(". ") >= 1, (name, reason)
    return working, reasons


def axes():
    return pytest.importorskip("matplotlib.figure").Figure().add_subplot()


@pytest.mark.parametrize("name", FITS)
def test_each_works_or_says_why(name):
    working, _ = walk(fitted(name))
    assert set(FITS[name][3].split()) <= working


@pytest.mark.parametrize("name", ["binomial", "cox", "multinomial"])
def test_stored_fits(name, tmp_path):
    res = fitted(name)
    working, _ = walk(res)
    pickled = pickle.loads(pickle.dumps(res))
    assert walk(pickled)[0] == working
    assert copy.deepcopy(res).summary2().tables[1].equals(pickled.summary2().tables[1])

    res.to_json(tmp_path / "fit.json")
    pickled.remove_data()
    for stored in (smisis.read_json(tmp_path / "fit.json"), pickled):
        still, reasons = walk(stored)
        assert {"family", "summary2", "cov_kwds"} <= still
        assert {"schoenfeld_residuals", "llnull"} & (working - still)
        assert all("needs the training rows" in reasons[lost] for lost in working - still)
        assert {name for name in dir(stored) if not name.startswith("_") and hasattr(stored, name)} >= still


def test_hasattr_answers_for_the_family():
    cox, logit = fitted("cox"), fitted("binomial")
    assert not any(hasattr(cox, name) for name in ("get_margeff", "pred_table", "mu", "score_test", "nosuch"))
    assert hasattr(logit, "get_margeff") and not hasattr(logit, "rsquared")
    assert "score_test" not in dir(logit) and "llnull" in dir(logit)
    assert list(inspect.signature(smisis.ISISResults.pred_table).parameters) == ["self", "threshold"]
    assert "null" in smisis.ISISResults.llnull.__doc__
    with pytest.raises(AttributeError, match="Cox fit has no llnull, which is for GLM families"):
        _ = cox.llnull
    with pytest.raises(AttributeError, match=r"refit\.score_test"):
        _ = logit.score_test
