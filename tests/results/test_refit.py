"""`refit.predict` takes new rows as they were measured, and still takes the model's own matrix."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from results.fits import data
from results.test_estimates import close

import smisis

SHRUNK = {"penalty": "lasso", "tune": 0.05}
KEPT = "site + np.log(dose) + bs(g5, df=4, lower_bound=-9, upper_bound=9)"


def frame_of(kind):
    rng = np.random.default_rng(2)
    return data(kind).assign(
        site=list("abc") * 100, dose=rng.uniform(1, 2, 300), shift=rng.normal(size=300) / 9
    )


def test_a_glm_takes_a_frame_or_its_matrix():
    frame = frame_of("counts")
    res = smisis.isis("y ~ g0 + g1", frame, "poisson", keep=KEPT, exposure="dose", offset="shift", **SHRUNK)
    options = {"exposure": frame["dose"], "offset": frame["shift"]}
    glm = sm.formula.glm(f"y ~ {KEPT} + g0 + g1", frame, family=smisis.Poisson(), **options).fit()
    new = frame.iloc[:9, ::-1]
    for refit in (res.refit, pickle.loads(pickle.dumps(res.refit))):
        assert type(refit) is type(glm)
        pd.testing.assert_series_equal(refit.predict(new), glm.fittedvalues[:9])
        close(refit.predict(exog=new, exposure=2 * new["dose"], which="linear"), np.log(2 * glm.mu[:9]))
        close(refit.predict(new.iloc[4]), glm.mu[4:5])
        close(refit.predict(new.to_dict("list")), glm.mu[:9])
        close(refit.get_prediction(new).se_mean, glm.get_prediction(frame, **options).se_mean[:9], 1e-4)
        close(refit.predict(), glm.mu)
    assert not np.allclose(res.predict(new), glm.mu[:9], rtol=1e-3)
    with pytest.raises(ValueError, match="needs 'site'"):
        res.refit.predict(new.drop(columns="site"))

    matrix = pd.DataFrame(res.model.exog, frame.index, res.params.index)[:9]
    expected = np.exp(matrix @ res.refit.params)
    for held in (matrix, matrix.to_numpy(), matrix.to_numpy().tolist(), matrix.add_prefix("my ")):
        close(res.refit.predict(held), expected)
    close(res.refit.predict(matrix.iloc[0]), expected[:1])
    close(res.refit.predict(matrix, True, np.full(9, 2.0)), 2 * expected)


@pytest.mark.parametrize(
    ("kind", "family"), [("normal", "huber"), ("normal", "lad"), ("classes", "multinomial")]
)
def test_other_models_predict_their_own_training_rows(kind, family):
    frame, options = frame_of(kind), {} if kind == "classes" else {"offset": "shift"}
    refit = smisis.isis("y ~ g0 + g1", frame, family, keep="site", **options).refit
    found = refit.predict(frame)
    close(found, refit.predict() if kind == "classes" else refit.fittedvalues)
    assert found.index.equals(frame.index)


def test_cox():
    frame = frame_of("survival")
    res = smisis.isis("Surv(time, event) ~ g0 + g1", frame, "cox", strata="site", offset="shift")
    refit, new = pickle.loads(pickle.dumps(res.refit)), frame[:9]
    close(refit.predict(new).predicted_values, res.predict(new, "linear"))
    found = refit.predict(new["time"].to_numpy(), new, pred_type="surv")
    close(found.predicted_values, refit.predict(pred_type="surv").predicted_values[:9])
    close(refit.predict(exog=new[["g0", "g1"]]).predicted_values, new[["g0", "g1"]] @ res.params)
    with pytest.warns(UserWarning, match="lacks 'g1', so its columns were taken by position"):
        refit.predict(exog=new[["g0", "g2"]])


def test_transforms_arrays_and_sources():
    frame = data("normal")
    wide = np.exp2(frame.drop(columns="y") / 4)
    res = smisis.isis("y ~ .", frame[["y"]], columns=wide, transform="log2")
    close(res.refit.predict(frame[[]], columns=wide), res.refit.fittedvalues)
    close(res.refit.predict(wide.assign(y=0)[["y", *res.selected]]), res.refit.fittedvalues)
    close(res.refit.predict(sm.add_constant(np.log2(1 + wide[res.selected]))), res.refit.fittedvalues)
    refit = smisis.ISIS(frame["y"].to_numpy(), wide.to_numpy()).fit().refit
    close(refit.predict(wide.to_numpy()), refit.fittedvalues)


def test_it_pickles_even_if_the_formulas_function_does_not():
    frame = data("normal")
    refit = smisis.isis("y ~ twice(g0)", frame, eval_env={"twice": lambda x: 2 * x}).refit
    close(refit.predict(frame), refit.fittedvalues)
    stored = pickle.loads(pickle.dumps(refit))
    close(stored.predict(refit.model.exog), refit.fittedvalues)
    with pytest.raises(ValueError, match="twice"):
        stored.predict(frame)
