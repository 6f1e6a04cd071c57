"""Every GLM utility against one statsmodels fit a column."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import smisis

N, P = 150, 6

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # statsmodels warns of links that can leave the family's range
    FAMILIES = [
        *(families.Gaussian(link()) for link in (links.Identity, links.Log, links.InversePower)),
        *(
            families.Binomial(link())
            for link in (links.Logit, links.Probit, links.Cauchy, links.CLogLog, links.LogLog, links.Log)
        ),
        families.Binomial(links.LogC()),
        families.Binomial(links.Identity()),
        *(families.Poisson(link()) for link in (links.Log, links.Identity, links.Sqrt)),
        *(families.Gamma(link()) for link in (links.InversePower, links.Log, links.Identity)),
        *(
            families.InverseGaussian(link())
            for link in (links.InverseSquared, links.InversePower, links.Log, links.Identity)
        ),
        *(families.NegativeBinomial(link, alpha=0.3) for link in (links.Log(), links.Identity())),
        families.NegativeBinomial(links.NegativeBinomial(0.3), alpha=0.3),
        families.Tweedie(var_power=1.5),
        families.Tweedie(links.Power(0.5), var_power=1.2),
    ]


def label(family):
    return f"{type(family).__name__}-{type(family.link).__name__}"


def draw(family, rng):
    X = rng.uniform(-1, 1, (N, P)) * [1, 10, 0.01, 1, 1, 1] + [0, 50, 0, 0, 0, 0]
    lift = np.exp(0.3 * X[:, 0] - 0.2 * X[:, 3])
    if isinstance(family, families.Binomial):
        y = rng.random(N) < 0.4 * lift
    elif isinstance(family, families.Poisson | families.NegativeBinomial):
        y = rng.poisson(6 * lift)
    elif isinstance(family, families.Tweedie):
        y = rng.gamma(rng.poisson(2.5 * lift) + 1e-300)
    else:
        y = rng.gamma(10, 0.3 * lift)
    return y.astype(float), X


def deviance(y, X, family, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = np.r_[family.link(np.array([y.mean()])), np.zeros(X.shape[1])]
        model = sm.GLM(y, np.c_[np.ones(len(y)), X], family, **options)
        return model.fit(
            start if isinstance(family, families.Binomial) else None, tol=1e-12, maxiter=500
        ).deviance


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_marginal_and_conditional_gains(family, weighted):
    rng = np.random.default_rng(1)
    y, X = draw(family, rng)
    options = {}
    if weighted:
        reach = abs(family.link.deriv(np.array([y.mean()]))[0]) * y.mean()
        options = {
            "freq_weights": rng.integers(1, 4, N),
            "var_weights": rng.uniform(0.5, 2, N),
            "offset": rng.uniform(-0.05, 0.05, N) * reach,
        }
    model = smisis.ISIS(y, X, family, **options)
    for kept in ([], [0]):
        ranking = model.screen(keep=[f"x{j + 1}" for j in kept] or None).ranking
        base = deviance(y, X[:, kept], family, **options)
        for j in set(range(P)) - set(kept):
            expected = deviance(y, X[:, [*kept, j]], family, **options)
            row = ranking.loc[f"x{j + 1}"]
            assert 2 * row.gain == pytest.approx(base - expected, rel=1e-6, abs=1e-6)
            assert row.utility == pytest.approx(expected / 2 / np.sum(options.get("freq_weights", N)))


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("wins + losses ~ {}", families.Binomial(), {}),
        ("wins + losses ~ {}", families.Binomial(links.Probit()), {}),
        ("wins ~ {}", families.Poisson(), {"exposure": np.linspace(1, 3, N)}),
        ("wins ~ {} - 1", families.Poisson(), {}),
        ("wins ~ {} - 1", families.Gaussian(), {}),
    ],
)
def test_formula_terms(formula, family, options):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"a": rng.normal(1, 1, N), "b": rng.normal(size=N), "f": rng.choice(list("uvwx"), N)})
    data["wins"] = rng.binomial(9, 1 / (1 + np.exp(-data.a + 1)))
    data["losses"] = 9 - data.wins + rng.integers(0, 3, N)
    terms = ["a", "bs(b, df=4)", "np.exp(b)", *([] if "- 1" in formula else ["C(f)"])]
    ranking = smisis.screen(formula.format(" + ".join(terms)), data, family, **options).ranking
    for term in terms:
        expected = smf.glm(formula.format(term), data, family=family, **options).fit(tol=1e-12).deviance
        assert 2 * N * ranking.utility[term] == pytest.approx(expected, rel=1e-8)


def test_a_wide_factor_gets_no_credit_for_its_columns():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=400), "f": rng.integers(0, 40, 400).astype(str)})
    data["f"] = "level" + data.f
    data["y"] = 0.2 * data.x + rng.normal(size=400)
    ranking = smisis.screen("y ~ .", data).ranking
    assert ranking.gain["f"] > ranking.gain["x"]
    assert list(ranking.index) == ["x", "f"]


def test_offset_conditioning_screens_the_residuals():
    data = smisis.datasets.simulate("linear2", n=120, p=60, rng=4)
    first, second = smisis.isis(
        "y ~ .", data, step=3, penalty=None, prune=False, conditioning="offset"
    ).history.recruited[:2]
    residuals = sm.OLS(data.y, sm.add_constant(data[list(first)])).fit().resid
    correlations = data.drop(columns=["y", *first]).corrwith(residuals).abs()
    assert list(second) == list(correlations.nlargest(3).index)


def test_separating_columns_are_ranked_by_their_margin():
    rng = np.random.default_rng(5)
    y = np.repeat([0, 1], 20)
    data = pd.DataFrame({name: gap * y + rng.random(40) for name, gap in [("a", 1.1), ("b", 4), ("c", 2)]})
    data = data.assign(weak=y + 3 * rng.random(40), y=y)
    screened = smisis.screen("y ~ .", data, "binomial")
    assert list(screened.ranking.index) == ["b", "c", "a", "weak"]
    assert screened.ranking.gain["a"] == pytest.approx(40 * np.log(2))
    assert "separate" in str(screened.summary())
