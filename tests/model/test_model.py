import inspect
import re
import subprocess
import sys
import weakref

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from results.fits import data
from statsmodels.base.model import Model
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import smisis
from smisis._core.search import DEFAULTS
from smisis._model import DATA_OPTIONS


def test_isis_finds_the_hidden_variable_and_sis_does_not():
    frame = smisis.datasets.simulate("logistic2", rng=0)
    assert {"x1", "x2", "x3", "x4"} <= set(smisis.isis("y ~ .", frame, family=smisis.Binomial()).selected)
    once = smisis.sis("y ~ .", frame, family=smisis.Binomial())
    assert "x4" not in once.screened
    assert len(once.history) == 1


@pytest.mark.parametrize(
    ("kind", "family", "response", "left"),
    [
        ("binary", "binomial", "y", "y"),
        ("trials", "binomial", ["hits", "misses"], "hits + misses"),
        ("survival", "cox", ["time", "event"], "Surv(time, event)"),
    ],
)
def test_every_way_in_gives_the_same_fit(kind, family, response, left):
    frame = data(kind)
    expected = smisis.isis(f"{left} ~ .", frame, family, keep="g5").params
    exog = frame.drop(columns=response)
    model = smisis.ISIS(frame[response], exog, family)
    assert isinstance(model, Model)
    assert model.exog_names == list(exog)
    for res in (
        model.fit(keep="g5"),
        smisis.ISIS.from_formula(f"{left} ~ .", frame, family).fit(keep=["g5"]),
        smisis.ISIS(frame[response].to_numpy(), exog.to_numpy(), family, keep="x6").fit(),
    ):
        assert_allclose(res.params, expected)
    assert "g5" not in model.fit().params


def test_screen_ranks_by_the_drop_in_deviance():
    frame = data("counts")
    found = smisis.screen("y ~ .", frame, "poisson", keep="g0")

    def deviance(*names):
        return sm.GLM(frame["y"], sm.add_constant(frame[["g0", *names]]), smisis.Poisson()).fit().deviance

    deviances = np.array([deviance(name) for name in found.ranking.index])
    assert len(deviances) == 24
    assert (np.diff(deviances) >= 0).all()
    assert_allclose(2 * found.ranking["gain"], deviance() - deviances, atol=1e-6)
    assert_allclose(found.ranking["utility"], deviances / 2 / 300)
    best = smisis.ISIS.from_formula("y ~ .", frame, "poisson").screen("g0", 3)
    assert list(best.ranking.index) == list(found.ranking.index[:3])
    assert repr(best).startswith("<ScreenResults: 3 of 24 terms ranked; best: g1, ")


def test_formulas_see_the_callers_variables():
    frame, shift = data("normal"), 3.0

    def moved(x, by):
        return x + by

    text = "y ~ moved(g0, shift) + g1"
    res = smisis.isis(text, frame)
    assert res.selected == smisis.ISIS.from_formula(text, frame).fit().selected
    assert "moved(g0, shift)" in smisis.screen(text, frame).ranking.index
    plain = smisis.isis("y ~ g0 + g1", frame).params
    assert res.params["Intercept"] == pytest.approx(plain["Intercept"] - shift * plain["g0"])


def test_the_seed_settles_the_splits():
    model = smisis.ISIS.from_formula("y ~ .", data("normal"))

    def half(rng, **options):
        return list(model.fit(variant="var1", rng=rng, **options).splits.rows[0])

    generator = np.random.default_rng(1)
    assert half(1) == half(1, n_jobs=2) == half(generator) != half(2)
    assert half(generator) != half(1)


def test_warnings_point_at_the_caller():
    frame = data("normal")
    with pytest.warns(ConvergenceWarning, match="max_iter") as unfinished:
        res = smisis.isis("y ~ .", frame, max_iter=1)
    with pytest.warns(ValueWarning, match="copies the response") as leak:
        smisis.screen("y ~ .", frame.assign(leak=2 * frame["y"]))
    assert [each.filename for each in (*unfinished, *leak)] == [__file__] * 2
    assert sum("max_iter" in note for note in res.notes) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda frame: smisis.isis("y ~ .", frame, penalti="mcp"), TypeError, "Did you mean 'penalty'"),
        (lambda frame: smisis.isis("y ~ .", frame, ofset="g2"), TypeError, "Did you mean 'offset'"),
        (lambda frame: smisis.isis("y ~ .", frame, random_state=0), TypeError, "rng="),
        (lambda frame: smisis.isis("y ~ .", frame, rng="one"), ValueError, "rng must be"),
        (lambda frame: smisis.isis("y ~ .", frame, n_jobs=0), ValueError, "n_jobs must be"),
        (lambda frame: smisis.isis(frame["y"], frame), TypeError, r"ISIS\(endog, exog\)"),
        (lambda frame: smisis.sis("y ~ .", frame, iterate=True), TypeError, "Call isis"),
        (lambda frame: smisis.screen("y ~ .", frame, penalty="mcp"), TypeError, "screen has no option"),
        (lambda frame: smisis.screen("y ~ .", frame, d=0), ValueError, "d must be"),
        (lambda frame: smisis.ISIS.from_formula("y ~ .", frame).fit(offset=1), TypeError, "not to fit"),
        (lambda frame: smisis.ISIS.from_formula("y ~ .", frame, "poisson"), ValueError, "0 or more"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(data("normal", n=30))


def test_every_option_is_documented():
    headings = re.findall(r"^ *([\w, ]+) : ", smisis.isis.__doc__, re.MULTILINE)
    documented = {name for heading in headings for name in heading.split(", ")}
    assert {*DEFAULTS, *DATA_OPTIONS, "rng", "n_jobs", "progress"} <= documented


@pytest.mark.parametrize("call", [smisis.isis, smisis.sis, smisis.ISIS.fit])
def test_the_signature_shows_every_option(call):
    expected = {*DEFAULTS, "keep", "groups", "cov_type", "cov_kwds", "rng", "n_jobs", "progress"}
    assert expected <= set(inspect.signature(call).parameters)


def test_a_preset_changes_only_the_options_not_given():
    frame = data("normal")
    assert smisis.isis("y ~ .", frame, preset="paper", tune=None)._record.facts.settings["tune"] == "bic"
    settings = smisis.isis(
        "y ~ .", frame, preset="paper", tune="adaptive", penalty=None
    )._record.facts.settings
    assert (settings["tune"], settings["penalty"]) == ("adaptive", None)


def test_importing_leaves_the_extras_alone():
    code = "import sys, smisis; [getattr(smisis, name) for name in smisis.__all__]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True).stdout
    unwanted = {"matplotlib", "sklearn", "dask", "tqdm"}
    assert not unwanted & set(loaded.split())


def test_a_result_does_not_keep_the_callers_variables_alive():
    def fit():
        bystander = np.zeros(3)
        return smisis.isis("y ~ . + np.exp(g3)", data("normal")), weakref.ref(bystander)

    res, bystander = fit()
    assert bystander() is None
    assert res.selected == ["g0", "g1"]


def test_keep_sees_the_variables_of_whoever_calls_fit():
    model = smisis.ISIS.from_formula("y ~ .", data("normal"))

    def halved(x):
        return x / 2

    assert model.fit(keep="halved(g0)").params["halved(g0)"] == pytest.approx(2 * model.fit().params["g0"])
