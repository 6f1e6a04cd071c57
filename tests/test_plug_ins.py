"""A family and a penalty that the core has never heard of, taken through all that users do with a fit."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from families.ordinal import CumulativeLogit
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import smisis
from smisis._core.search import procedure_from_options
from smisis._core.search.tuning.tuner import Choice, LambdaTuner
from smisis._core.search.variance.models import Heteroskedastic
from smisis._core.solvers.penalties import Penalty, Shape

TRUE = ["x1", "x2", "x3", "x4"]


@dataclass(frozen=True)
class Mnet(Penalty):
    """MCP with a ridge (Huang, Breheny, Lee, Ma and Zhang 2016)."""

    a: float = 3.0
    ridge: float = 0.1
    _name = "mnet"
    _title = "Mnet"
    _phrase = "the Mnet penalty (a = {a:g})"

    def _shape(self):
        return Shape(decay=1 / self.a, ridge=self.ridge)


def simulated(plug_in, seed=0, n=300):
    """The paper's Case 2, in which x4 matters only beside the others."""
    data = smisis.datasets.simulate("linear2", n=n, p=200, rng=seed)
    if plug_in == "family":
        latent = data["y"] / 3 + np.random.default_rng(seed).logistic(size=n)
        data["y"] = pd.cut(latent, [-np.inf, -2, 0, 1.5, np.inf], labels=["none", "mild", "bad", "worst"])
    return data


def fitted(plug_in, **options):
    own = {"family": CumulativeLogit()} if plug_in == "family" else {"penalty": Mnet()}
    return smisis.isis("y ~ .", simulated(plug_in), **own, **options)


@pytest.fixture(scope="module", params=["family", "penalty"])
def plug_in(request):
    return request.param


@pytest.fixture(scope="module")
def res(plug_in):
    return fitted(plug_in)


def test_it_finds_the_hidden_variable(res, plug_in):
    assert res.selected == TRUE
    assert {"family": "CumulativeLogit", "penalty": "Mnet"}[plug_in] in str(res.summary())


def test_the_family_gives_the_estimates_and_the_aic_of_statsmodels():
    data, res = simulated("family"), fitted("family")
    theirs = OrderedModel(data["y"], data[TRUE], distr="logit").fit(method="newton", disp=False)
    assert_allclose(res.params[TRUE], theirs.params[TRUE], rtol=2e-3)
    assert_allclose([res.llf, res.aic, res.bic], [theirs.llf, theirs.aic, theirs.bic], rtol=1e-5)
    assert_allclose(res.predict(data), theirs.predict(data[TRUE]), atol=2e-3)
    assert list(res.predict(data).columns) == ["none", "mild", "bad", "worst"]
    assert any("cuts was estimated" in note for note in res.notes)


def test_the_penalty_meets_its_optimality_conditions():
    data, res = simulated("penalty"), fitted("penalty", relax=False, tune=0.3)
    x, lam = data[res.selected], res.lambda_
    size = res.params[res.selected] * x.std(ddof=0)
    gradient = ((x - x.mean()) / x.std(ddof=0)).T @ res.resid / len(x)
    ridge = lam * Mnet().ridge / data["y"].std(ddof=0)  # in the response's units
    assert_allclose(
        gradient, np.sign(size) * np.maximum(lam - abs(size) / Mnet().a, 0) + ridge * size, atol=1e-6
    )


@pytest.mark.parametrize("tune", ["predict", "cv"])
def test_it_is_tuned_on_held_out_rows(plug_in, tune):
    res, new = fitted(plug_in, tune=tune, cv=3, rng=0), simulated(plug_in, seed=1)
    assert set(TRUE) <= set(res.selected) and str(res.summary())
    if plug_in == "family":
        commonest = new["y"].value_counts(normalize=True).max()
        assert (res.predict(new, which="class") == new["y"]).mean() > commonest + 0.1
    else:
        assert np.mean((res.predict(new) - new["y"]) ** 2) < 1.3


def test_it_is_cross_validated(res):
    checked = res.cross_validate(3, rng=0)
    estimate, _, null = checked.scores.loc["deviance"]
    assert estimate < 0.85 * null
    assert checked.predictions.notna().all(axis=None) and checked.plot().axes


def test_it_has_a_posterior(res):
    assert sorted(res.posterior(rng=0, n_sweeps=10).credible_sets()) == [[name] for name in TRUE]


def test_it_is_resampled(res):
    assert sorted(res.stability(n_pairs=3, rng=0).selected) == TRUE
    assert (res.split_inference(n_repeats=3, rng=0).pvalues[TRUE] < 0.05).all()


def test_it_is_reported(res, plug_in, tmp_path):
    res.report(tmp_path / "fit.html", include=[res.cross_validate(3, rng=0)])
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    own = {
        "family": ["Odds ratio", "the odds of a higher class of y", "of the ordered classes"],
        "penalty": ["the Mnet penalty (a = 3)"],
    }
    assert [words for words in own[plug_in] if words not in page] == []


@pytest.mark.parametrize("options", [{}, {"tune": "predict", "cv": 3, "rng": 0}])
def test_it_is_stored(plug_in, options, tmp_path):
    res, new = fitted(plug_in, **options), simulated(plug_in, seed=1)
    res.to_json(tmp_path / "fit.json")
    own = {"family": CumulativeLogit()} if plug_in == "family" else {}
    for back in smisis.read_json(tmp_path / "fit.json", **own), pickle.loads(pickle.dumps(res)):
        assert_allclose(back.predict(new), res.predict(new), rtol=1e-12)
        assert str(back.summary()) == str(res.summary())
        back.report(tmp_path / "stored.html")


@dataclass(frozen=True)
class AtMost(LambdaTuner):
    """The least shrunk point with no more than so many terms."""

    size: int
    setting = "at most"

    def choose(self, search, finishing, rng):
        path = search.final_path(search.working)
        points = path.points()
        losses = [point.value if len(point.terms) <= self.size else np.inf for point in points]
        return Choice.best(path, points, np.array(losses))


class Inflated(Heteroskedastic):
    def variances_of_sums(self, scores, sample):
        return 1e4 * super().variances_of_sums(scores, sample)


def test_a_tuner_and_a_variance_model_are_parts_of_the_procedure():
    data = smisis.ISIS.from_formula("y ~ .", smisis.datasets.simulate("linear1", n=200, rng=0))._data()
    usual, rng = procedure_from_options({"penalty": "lasso"}, iterates=True), np.random.default_rng(0)
    assert len(usual.select(data, rng).terms) == 6
    assert 0 < len(replace(usual, tuner=AtMost(3)).select(data, rng).terms) <= 3
    noisy = replace(usual, covariance=replace(usual.covariance, default=Inflated("HC0")))
    assert noisy.select(data, rng).terms == ()
