"""What must hold for any combination of family, options and column source, on seeded random ones.

A new family, option or source gets an entry in a table below. SMISIS_CASES=2000 tries more than CI does.
"""

import os
import pickle
from dataclasses import dataclass, replace

import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import smisis

pytestmark = pytest.mark.filterwarnings("ignore")

N, P = 90, 30


def measurement(eta, rng):
    return {"y": rng.normal(eta)}


def two_classes(eta, rng):
    return {"y": 1 * (2 * eta > rng.logistic(size=N))}


def three_classes(eta, rng):
    return {"y": (np.outer(eta, [-2, 0, 2]) + rng.gumbel(size=(N, 3))).argmax(axis=1)}


def grades(eta, rng):
    return {"y": np.searchsorted([-2, 0, 1.5], 2 * eta + rng.logistic(size=N))}


def measurements(eta, rng):
    means = np.outer([1, -0.5, 0], eta) + rng.normal(size=N) / 2
    return dict(zip(["y", "y2", "y3"], rng.normal(means, 0.7), strict=True))


def counts(eta, rng):
    return {"y": rng.poisson(np.exp(1.5 + eta / 2) * rng.gamma(9, 1 / 9, N))}


def times(eta, rng):
    return {"y": rng.exponential(np.exp(-eta)), "event": 1 * (rng.random(N) < 0.8)}


def causes(eta, rng):
    return times(eta, rng) | {"event": rng.choice([0, 1, 2], N, p=[0.15, 0.65, 0.2])}


def matched_sets(eta, rng):
    return two_classes(eta, rng) | {"stratum": np.arange(N) // rng.choice([3, 6, 10])}


# Each family, its response, and whether that has units.
FAMILIES = [
    ("gaussian", measurement, True),
    ("huber", measurement, True),
    ("lad", measurement, True),
    (smisis.Gamma(smisis.links.Log()), lambda eta, rng: {"y": rng.gamma(5, np.exp(eta / 2))}, True),
    ("poisson", counts, False),
    ("negative_binomial", counts, False),
    ("binomial", two_classes, False),
    ("hinge", two_classes, False),
    ("multinomial", three_classes, False),
    ("ordinal", grades, True),
    (smisis.Ordinal("cloglog"), grades, True),
    (smisis.Gaussian(), measurements, True),
    ("cox", times, True),
    (smisis.Cox(cause=1), causes, True),
    ("fine_gray", causes, True),
    ("binomial", matched_sets, False),
]
# A case takes at most one of each list.
OPTIONS = [
    [{"keep": "age"}, {"keep": "age + C(site)"}],
    [{"groups": "subject"}, {"cov_type": "HC3"}, {"cov_type": "nonrobust"}],
    [{"freq_weights": "count"}, {"freq_weights": "count"}, {"var_weights": "weight"}],
    [{"latent": 1}, {"latent": "auto"}, {"transform": "rank"}, {"smooth": True}],
    [{"missing": "mean"}, {"missing": "mean", "max_missing": 0.1}],
    [{"term_groups": {"set": ["x1", "x4", "x5"]}}, {"penalty_factor": {"x3": 0.5, "x6": 2}}],
    [{"penalty": "mcp"}, {"penalty": "lasso"}, {"penalty": None}, {"relax": False}],
    [{"tune": "ebic"}, {"tune": "cv", "cv": 3}, {"tune": "predict", "cv": 3}, {"variant": "var2"}],
]
MIXED = [{"random": "subject"}, {"kinship": True}, {"kinship": True, "random": "subject"}]
SOURCES = [
    pd.DataFrame,
    sparse.csc_array,
    lambda x: dask.array.from_array(x.to_numpy(), chunks=(-1, 11)),
    lambda x: [x.iloc[:, :2], x.iloc[:, 2:]],
    lambda x: [x.to_numpy()[:, :2], x.iloc[:, 2:]],
]
FOLLOW_UPS = [
    lambda res: res.cross_validate(3, rng=0).scores["estimate"],
    lambda res: res.posterior(0, n_sweeps=5).inclusion,
    lambda res: res.split_inference(n_repeats=2, rng=0).pvalues,
    lambda res: res.stability(n_pairs=1, rng=0).frequencies,
]


@dataclass(frozen=True)
class Case:
    family: object
    has_units: bool
    rows: pd.DataFrame
    x: pd.DataFrame
    options: dict
    source: object = pd.DataFrame

    @classmethod
    def drawn(cls, rng):
        family, response, has_units = FAMILIES[rng.integers(len(FAMILIES))]
        options = {}
        for choices in OPTIONS:
            options |= choices[rng.integers(len(choices))] if rng.random() < 0.3 else {}
        if (
            family in ("gaussian", "poisson", "binomial")
            and response is not matched_sets
            and "groups" not in options
        ):
            options |= MIXED[rng.integers(len(MIXED))] if rng.random() < 0.5 else {}
        x = pd.DataFrame(rng.normal(size=(N, P)), columns=[f"x{j + 1}" for j in range(P)])
        rows = pd.DataFrame(response((x.x1 - x.x2 + 0.8 * x.x3).to_numpy(), rng))
        others = {
            "age": rng.normal(size=N),
            "site": rng.choice(["u", "v"], N),
            "subject": np.arange(N) // 2,
            "count": 1 + (rng.random(N) < 0.15),
            "weight": rng.uniform(0.5, 2, N),
        }
        if "stratum" in rows:  # groups and weights go by whole sets
            options["strata"] = "stratum"
            others |= {"subject": rows.stratum, "weight": others["weight"][rows.stratum]}
        rows = rows.assign(**{name: own for name, own in others.items() if name in str([*options.values()])})
        if "missing" in options:
            x = x.mask(rng.random((N, P)) < np.linspace(0.02, 0.15, P))
        return cls(family, has_units, rows, x, options)

    @property
    def splits_rows(self):
        return "cv" in self.options or "variant" in self.options

    def on(self, rows):
        own_rows, own_x = (each.iloc[rows].reset_index(drop=True) for each in (self.rows, self.x))
        return replace(self, rows=own_rows, x=own_x)

    def fit(self, n_jobs=1):
        formula = "Surv(y, event) ~ ." if "event" in self.rows else "y ~ ."
        formula = "y + y2 + y3 ~ ." if "y2" in self.rows else formula
        columns = self.source(self.x)
        return smisis.isis(
            formula, self.rows, self.family, columns=columns, rng=0, n_jobs=n_jobs, **self.options
        )

    def linear(self, res):
        return np.asarray(res.predict(self.rows, "linear", columns=self.x))

    def equivalents(self, rng):
        """Other ways to give the same data."""
        yield replace(self, x=self.x.iloc[:, rng.permutation(P)])
        yield replace(self, source=SOURCES[rng.integers(1, len(SOURCES))])
        if not self.splits_rows:
            yield self.on(rng.permutation(N))
        if "freq_weights" in self.options and not self.splits_rows:
            repeated = self.on(np.repeat(np.arange(N), self.rows["count"]))
            options = {name: value for name, value in self.options.items() if name != "freq_weights"}
            yield replace(repeated, rows=repeated.rows.drop(columns="count"), options=options)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SMISIS_CASES", 40))))
def test_a_random_case(seed, tmp_path):
    rng = np.random.default_rng(seed)
    case = Case.drawn(rng)
    res = case.fit()
    linear, averages = case.linear(res), case.options.get("tune") == "predict"
    assert_allclose(linear, res.predict(which="linear"), atol=1e-8)

    res.to_json(tmp_path / "fit.json")
    for stored in (smisis.read_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert stored._record.recipe.training == res._record.recipe.training
        assert_allclose(case.linear(stored), linear, atol=1e-10)
        assert str(stored.summary()) == str(res.summary())
        assert stored.inflation == res.inflation > 0

    # The minimum of a loss with kinks need not be unique.
    tolerance = (0.05 if case.family in ("lad", "hinge") else 2e-3) * max(np.abs(linear).max(), 1)
    for other in case.equivalents(rng):
        found = other.fit()
        assert averages or sorted(found.selected) == sorted(res.selected)
        assert_allclose(case.linear(found), linear, atol=tolerance)
    np.testing.assert_array_equal(case.fit(n_jobs=2).params, res.params)

    rescaled = replace(case, x=case.x * 10.0 ** rng.integers(-3, 4, P))
    if case.has_units:
        rescaled = replace(rescaled, rows=case.rows.assign(y=case.rows.y * 10.0 ** rng.choice([-5, 5])))
    assert averages or rescaled.fit().selected == res.selected

    assert np.isfinite(FOLLOW_UPS[rng.integers(2 if averages else len(FOLLOW_UPS))](res)).all()
