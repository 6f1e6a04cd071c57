"""Objects of every public kind, for each release to pickle, and what each of them says.

A release writes its archive once, with the oldest libraries that it allows, since theirs is the direction in
which the pickles of NumPy and pandas carry over:

    PYTHONPATH=<release>:tests python -c "from results.stored_objects import write; write('<archive>')"

The pickles name the functions and the loss below, so those must stay in this module.
"""

import json
import lzma
import pickle
import pickletools
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse, special

import smisis
from smisis.sklearn import ISISClassifier, ISISRegressor, ISISSelector

N = 60
SETTINGS = SimpleNamespace(knots=[-0.5, 0.5])


def cube(x):
    return x**3


class LogCosh(smisis.Loss):
    def __init__(self, width=1.0):
        self.width = width

    def value(self, y, eta):
        return np.logaddexp((y - eta) / self.width, (eta - y) / self.width) - np.log(2)

    def gradient(self, y, eta):
        return np.tanh((eta - y) / self.width) / self.width


def _samples():
    rng = np.random.RandomState(0)  # whose stream never changes
    x = rng.normal(size=(N, 8)).round(2)
    x[:, 7] = (x[:, 1] + rng.normal(size=N) / 20).round(2)
    frame = pd.DataFrame(x, [f"s{row}" for row in range(N)], list("abcdefgh"))
    frame["site"] = rng.choice(["north", "south", "west"], N)
    eta = 2 * x[:, 1] - 1.5 * x[:, 3] + 1.5 * (frame["site"] == "west").to_numpy()
    return SimpleNamespace(
        x=x,
        frame=frame,
        counts=rng.poisson(np.exp(1 + x / 2)).astype(float),
        y=(eta + rng.normal(size=N)).round(2),
        sick=np.where(eta + rng.logistic(size=N) > 0, "yes", "no"),
        grade=np.digitize(eta + rng.logistic(size=N), [-1, 1.5]),
        events=rng.poisson(np.exp(eta / 3)),
        time=np.ceil(20 * rng.exponential(np.exp(-eta / 2))),
        dead=rng.uniform(size=N) < 0.8,
        weights=rng.randint(0, 4, N).astype(float),
    )


S = _samples()
DATA = S.frame.assign(y=S.y)
WIDE = pd.DataFrame(S.counts, S.frame.index, [f"gene{at}" for at in range(8)])


def _with_missing(values, rows, column=None):
    values = values.astype(float)
    values[rows if column is None else (rows, column)] = np.nan
    return values


def _formula(formula, data=DATA, family=None, **options):
    dose, shift, df, expit = S.x[:, 0] ** 2, 0.5, DATA, special.expit  # noqa: F841
    return smisis.ISIS.from_formula(formula, data, family, **options)


_INCOMPLETE = DATA.assign(a=_with_missing(S.x[:, 0], [3, 4]), c=_with_missing(S.x[:, 2], slice(0, 30)))
_SURVIVAL = S.frame.assign(time=S.time, dead=S.dead)

MODELS = {
    "arrays": lambda: smisis.ISIS(S.y, S.x, keep=["x1"], intercept=False),
    "labels": lambda: smisis.ISIS(pd.Series(S.sick, S.frame.index, name="sick"), S.frame, "binomial"),
    "classes": lambda: smisis.ISIS(S.grade, S.x.astype(np.float32), smisis.Multinomial()),
    "trials": lambda: smisis.ISIS(np.c_[S.events, S.grade], S.x, smisis.Binomial(smisis.links.Probit())),
    "sparse": lambda: smisis.ISIS(S.y, sparse.csr_matrix(S.x * (S.x > 0)), freq_weights=S.weights),
    "dropped": lambda: smisis.ISIS(
        _with_missing(S.events, [0]),
        _with_missing(S.x, [5], 2),
        "poisson",
        missing="drop",
        exposure=_with_missing(1 + S.weights, [9]),
        offset=S.x[:, 0] / 10,
    ),
    "cox_arrays": lambda: smisis.ISIS(
        np.c_[S.time, S.dead + 1], S.x, smisis.Cox("breslow"), strata=S.frame["site"].to_numpy()
    ),
    "negative_binomial": lambda: smisis.ISIS(S.events, S.x, "negative_binomial"),
    "own_loss": lambda: smisis.ISIS(S.y, S.x, LogCosh(2.0), var_weights=1 + S.weights),
    "formula": lambda: _formula("y ~ . - e + a:site", keep="C(site, Treatment('west')) + f:g"),
    "pairs": lambda: _formula("y ~ .**2", DATA.drop(columns="site"), smisis.Huber(2.0)),
    "own_variables": lambda: _formula(
        "cube(y / 5) ~ . + special.erf(b - shift) + expit(e) + dose + bs(c, knots=SETTINGS.knots, degree=1)",
        keep="cube(a):site",
    ),
    "summary": lambda: _formula("y ~ . - b + I(b - df.b.mean())"),
    "mean": lambda: _formula("y ~ .", _INCOMPLETE, smisis.Quantile(0.6), missing="mean"),
    "cox": lambda: _formula("Surv(time, dead) ~ .", _SURVIVAL, "cox", strata="site"),
    "columns": lambda: _formula("y ~ .", DATA[["y", "site"]], columns=S.x, var_weights=1 + S.weights),
    "matched": lambda: _formula("y ~ .", DATA.rename_axis("id").reset_index(), columns=WIDE.iloc[:3:-1]),
    "sparse_columns": lambda: _formula("y ~ .", DATA[["y"]], columns=sparse.csc_matrix(S.x * (S.x > 0))),
    "subset": lambda: _formula("y ~ .", columns=WIDE, subset=DATA["a"] > -1, offset=S.x[:, 0]),
    "max_missing": lambda: _formula("y ~ .", _INCOMPLETE, max_missing=0.2),
    "rank": lambda: _formula("y ~ .", _INCOMPLETE.drop(columns="c"), transform="rank", keep="e"),
    "logcpm": lambda: _formula("y ~ .", DATA[["y", "d"]], columns=WIDE.iloc[2:], transform="logcpm"),
    "groups": lambda: smisis.ISIS(S.y, S.x, groups=np.arange(N) // 2, latent=1),
    "hac": lambda: _formula("y ~ .", cov_type="HAC", cov_kwds={"maxlags": 2}, smooth=True),
    "knowledge": lambda: _formula(
        "y ~ .", penalty_factor={"d": 0.5, "h": np.inf, "g": 0}, term_groups={"path": ["a", "b"]}
    ),
    "kept_group": lambda: _formula("y ~ .", term_groups={"path": ["a", "c"]}, keep=["path", "e"]),
    "late_entry": lambda: smisis.ISIS(np.c_[np.minimum(S.time, S.weights), S.time, S.dead], S.x, "cox"),
}


@cache
def _fit(name, **options):
    return MODELS[name]().fit(rng=0, **options)


OTHERS = {
    "results": lambda: _fit("own_variables"),
    "results_own_loss": lambda: _fit("own_loss"),
    "results_model": lambda: _fit("labels").model,
    "summary": lambda: _fit("formula").summary(),
    "summary2": lambda: _fit("formula").summary2(),
    "prediction": lambda: _fit("labels").get_prediction(S.frame[:3]),
    "prediction_linear": lambda: _fit("own_loss").get_prediction(S.x[:3], which="linear"),
    "prediction_classes": lambda: _fit("classes").get_prediction(S.x[:3]),
    "path": lambda: _fit("formula").path,
    "splits": lambda: _fit("arrays", variant="var1").splits,
    "refit": lambda: _fit("labels").refit,
    "refit_cox": lambda: _fit("cox").refit,
    "screen": lambda: MODELS["formula"]().screen(d=5),
    "screen_summary": lambda: MODELS["labels"]().screen().summary(),
    "cross_validation": lambda: _fit("labels").cross_validate(3, rng=0),
    "cross_validation_cox": lambda: _fit("cox").cross_validate(3, rng=0),
    "cross_validation_summary": lambda: _fit("arrays").cross_validate(3, rng=0).summary(),
    "posterior": lambda: _fit("formula").posterior(0, n_sweeps=20),
    "posterior_pairs": lambda: _fit("pairs").posterior(0, n_sweeps=10),
    "posterior_smooth": lambda: _fit("hac").posterior(0, n_sweeps=10),
    "posterior_groups": lambda: _fit("knowledge").posterior(0, n_sweeps=10),
    "split_inference": lambda: _fit("arrays").split_inference(n_repeats=4, rng=0),
    "stability": lambda: _fit("arrays").stability(n_pairs=3, rng=0),
    "regressor": lambda: ISISRegressor(smisis.Huber(2.0), penalty=smisis.MCP(2.5)).fit(S.x, S.y),
    "classifier": lambda: ISISClassifier(tune="bic").fit(S.frame.drop(columns="site"), S.sick),
    "selector": lambda: ISISSelector(LogCosh()).fit(S.x, S.y),
    "unfitted": lambda: ISISRegressor(smisis.LAD, step=smisis.Permutation(0.9, 2), d=4),
    "families": lambda: [
        *(smisis.Huber(2.0, 1.5), smisis.LAD(), smisis.Quantile(0.3), smisis.Hinge()),
        *(smisis.ExponentialLoss(), smisis.Multinomial(), smisis.Cox("breslow")),
    ],
    "penalties": lambda: [
        *(smisis.SCAD(3.0), smisis.MCP(2.0), smisis.Lasso(), smisis.AdaptiveLasso(2.0)),
        *(smisis.ElasticNet(0.3), smisis.Permutation(0.9, 3)),
    ],
}
CASES = {f"model_{name}": make for name, make in MODELS.items()} | OTHERS


def _numbers(values):
    return np.asarray(values, dtype=float).ravel().tolist()


def _table(frame):
    frame = pd.DataFrame(frame)
    labels = {"rows": list(map(str, frame.index)), "columns": list(map(str, frame.columns))}
    return labels | {"values": _numbers(frame.select_dtypes("number"))}


def describe_fit(fit):
    return {"selected": fit.selected, "params": _table(fit.params), "fitted": _table(fit.fittedvalues)}


def _model(model):
    names = {"formula": model.formula, "response": model.endog_names, "terms": model.exog_names}
    return names | {"endog": _numbers(model.endog), "family": type(model.family).__name__}


def _estimator(estimator):
    found = {name: repr(getattr(estimator, name)) for name in ("penalty", "step", "tune", "d")}
    if hasattr(estimator, "support_"):
        x = S.frame.drop(columns="site") if hasattr(estimator, "feature_names_in_") else S.x
        method = next(filter(None, (getattr(estimator, name, None) for name in _ESTIMATES)))
        found |= {"support": _numbers(estimator.support_), "estimates": _numbers(method(x[:5]))}
    return found


def _refit(refit):
    found = {"params": _numbers(refit.params), "bse": _numbers(refit.bse)}
    if "predict" in vars(refit):  # it takes new rows as they were measured
        predicted = refit.predict(S.frame[:3])
        found["predicted"] = _numbers(getattr(predicted, "predicted_values", predicted))
    return found


def _cross_validation(found):
    tables = {name: _table(getattr(found, name)) for name in ("scores", "folds", "predictions")}
    if getattr(found, "_details", None):
        tables["intervals"] = _table(found.conf_int())
    return tables | {"notes": found.notes}


def _posterior(found):
    sets = {str(level): found.credible_sets(level) for level in (0.5, 0.95)}
    return sets | {"inclusion": _table(found.inclusion), "summary": _table(found.summary().table)}


_ESTIMATES = ("predict_proba", "predict", "transform")
_DESCRIPTIONS = {
    "model": _model,
    "results_model": lambda model: {"exog": _numbers(model.exog), "names": model.exog_names},
    "results": describe_fit,
    "summary": lambda summary: {"text": summary.as_text(), "html": summary.as_html()},
    "summary2": lambda summary: {"tables": list(map(_table, summary.tables)), "html": summary.as_html()},
    "screen_summary": lambda summary: {"text": summary.as_text(), "cell": summary.tables[1][1][0].data},
    "cross_validation_summary": lambda summary: {"table": _table(summary.table), "text": summary.as_text()},
    "prediction": lambda found: {"mean": _numbers(found.predicted_mean), "se": _numbers(found.se_mean)},
    "path": lambda path: {"table": _table(path.coefficients), "criterion": _numbers(path.criterion)},
    "splits": lambda splits: {
        "sizes": _table(splits.sizes),
        "rows": [rows.tolist() for rows in splits.rows],
        "bound": splits.bound(2),
    },
    "refit": _refit,
    "screen": lambda found: {"ranking": _table(found.ranking), "nobs": found.nobs, "notes": found.notes},
    "cross_validation": _cross_validation,
    "posterior": _posterior,
    "split_inference": lambda found: {"p": _table(found.pvalues), "intervals": _table(found.conf_int())},
    "stability": lambda found: {"frequencies": _table(found.frequencies), "selected": found.selected},
    **dict.fromkeys(("regressor", "classifier", "selector", "unfitted"), _estimator),
    **dict.fromkeys(("families", "penalties"), lambda found: [[type(o).__name__, vars(o)] for o in found]),
}


def describe(name, found):
    """What the object of this case says, as JSON holds it."""
    kind = max((kind for kind in _DESCRIPTIONS if name.startswith(kind)), key=len)
    return json.loads(json.dumps(_DESCRIPTIONS[kind](found)))


def private_names(content):
    """The private modules of smisis that a pickle names."""
    texts = {text for _, text, _ in pickletools.genops(content) if isinstance(text, str)}
    return {text for text in texts if text.startswith("smisis._")}


def read(path):
    """An archive: by case, the `pickles`, what is `expected` of each, and the `fits` of the models."""
    return pickle.loads(lzma.decompress(Path(path).read_bytes()))


def _save(path, archive):
    Path(path).write_bytes(lzma.compress(pickle.dumps(archive, protocol=4)))


def write(path):
    """Write the pickle of each case that this release can make, store and load, and what that then says."""
    pickles, expected = {}, {}
    for name, make in CASES.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                content = pickle.dumps(make(), protocol=4)
                expected[name], pickles[name] = describe(name, pickle.loads(content)), content
        except (AttributeError, TypeError, ValueError) as error:
            print(f"{name} is left out: {error}")
    _save(path, {"pickles": pickles, "expected": expected})


def add_fits(path):
    """Add the fit that this release makes with each stored model. Release e48ae41 did so for them all."""
    archive = read(path)
    models = {name: content for name, content in archive["pickles"].items() if name.startswith("model_")}
    with warnings.catch_warnings(action="ignore"):
        fits = {name: describe_fit(pickle.loads(content).fit()) for name, content in models.items()}
    _save(path, archive | {"fits": fits})
