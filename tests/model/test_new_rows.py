"""New rows that are not like the training rows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._core.design.training_columns import ValueRange

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

N = 90
RNG = np.random.default_rng(0)
LOGS, NEW = (pd.DataFrame(RNG.normal(8, 1.2, (n, 12))).add_prefix("g") for n in (N, 40))
Y = LOGS.g0 - LOGS.g1 + 0.3 * RNG.normal(size=N)


def fit_to(columns, formula="y ~ .", **options):
    return smisis.isis(formula, columns.assign(y=Y), **options)


def stored(fit, tmp_path):
    fit.to_json(tmp_path / "fit.json")
    return fit, smisis.read_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))


@pytest.mark.parametrize(
    "new",
    [
        2**NEW,
        2 ** NEW[:1],
        NEW * np.log10(2),
        (NEW - 8) / 1.2,
        NEW.assign(g0=NEW.g0 * 1000),
        NEW.assign(g0=NEW.g0[:1] / 1e6)[:1],
        pd.concat([NEW[:35], 2 ** NEW[35:]]),
    ],
    ids=["raw", "one raw row", "log10", "standardized", "one column", "one small value", "some rows"],
)
def test_another_scale_warns_also_in_a_stored_fit(new, tmp_path):
    for fit in stored(fit_to(LOGS), tmp_path):
        fit.predict(NEW)
        with pytest.warns(ValueWarning, match="far outside the fit's range in 'g0'"):
            fit.predict(new)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ I(g0 > 8)"},
        {"tune": "predict"},
        {"latent": 1, "keep": "g0"},
        {"keep": "g0:g1"},
    ],
)
def test_every_kind_of_term_is_watched(options):
    fit = fit_to(LOGS, rng=0, **options)
    fit.predict(NEW)
    with pytest.warns(ValueWarning, match="outside.*'g0'"):
        fit.predict(2**NEW)


def test_arrays_are_watched():
    fit = smisis.ISIS(Y.to_numpy(), LOGS.to_numpy()).fit()
    with pytest.warns(ValueWarning, match="outside.*'x1'"):
        fit.get_prediction(2 ** NEW.to_numpy())


@pytest.mark.parametrize("transform", [None, "log2", "logcpm", "clr", "rank"])
def test_logs_warn_where_the_fit_had_raw_values(transform, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the outliers among raw values
        fits = stored(fit_to(2**LOGS, transform=transform), tmp_path)
    for fit in fits:
        fit.predict(2**NEW)
        with pytest.warns(ValueWarning, match="fit's range|logs already"):
            fit.predict(NEW)


def test_values_that_hardly_vary_warn():
    with pytest.warns(ValueWarning, match="vary far less than the fit's in 'g0', 'g1'"):
        fit_to(LOGS - 8).predict((NEW - 8) / 1000)


def test_the_chance_is_the_beta_binomial_tail():
    values = np.r_[np.full(6, 1 + 1e-12), np.full(4, 0.5)]
    assert ValueRange(0, 1, 0.5).chance_of(values, 30) == pytest.approx(stats.betabinom.sf(5, 10, 2, 29))


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1.5), stats.t(3), stats.nbinom(0.2, 0.02)])
def test_rows_like_the_old_seldom_warn(law):
    draws = law.rvs((200, 80), random_state=0).astype(float)
    for n_new in (1, 40):
        chances = [ValueRange.of(np.sort(one[:40])).chance_of(one[40 : 40 + n_new], 40) for one in draws]
        assert np.mean(np.array(chances) < 0.002) <= 0.02


@pytest.mark.parametrize(("missing", "outcome"), [("mean", "mean stands in"), ("drop", "no row has a pred")])
def test_a_column_that_no_new_row_has_warns(missing, outcome, tmp_path):
    for fit in stored(fit_to(LOGS.assign(arm=["a", "b"] * 45), keep="arm", missing=missing), tmp_path):
        fit.predict(NEW.assign(arm="a", g0=NEW.g0.mask(NEW.index > 0), g9=np.nan))
        with pytest.warns(ValueWarning, match=f"No new row has a value of 'arm', 'g0'.*{outcome}"):
            fit.predict(NEW.assign(arm=None, g0=np.nan))


def with_stages(labels):
    stage = pd.Series(labels).iloc[np.arange(N) % 3].reset_index(drop=True)
    return LOGS[["g0"]].assign(stage=stage, y=LOGS.g0 + 2 * (np.arange(N) % 3 == 1) + RNG.normal(size=N) / 9)


@pytest.mark.parametrize(
    ("labels", "term", "new"),
    [
        (["1", "2", "3a"], 'I(stage == "2")', [1, 2]),
        (["1", "2", "3a"], 'I(stage.isin(["2"]))', [1.0, 2.0]),
        (["01", "02", "x"], 'I(stage == "02")', [1, 2]),
        (["01", "02", "x"], "stage", [1, 2]),
        (["1.5", "2.50", "x"], "C(stage)", [1.5, 2.5]),
        (["FALSE", "TRUE", "unsure"], 'I(stage == "TRUE")', [False, True]),
        ([1, 2, "3a"], "I(stage == 2)", ["1", "2"]),
        ([1, 2, 3], "I(stage == 2)", ["1", "2"]),
        (pd.Categorical(["9", "10", "8"], ["8", "9", "10"], ordered=True), 'I(stage > "9")', [9, 10]),
    ],
)
def test_labels_are_read_as_in_the_fit(labels, term, new, tmp_path):
    data = with_stages(labels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a term that pandas computes
        fit = smisis.isis("y ~ g0", data, keep=term)
    fit.to_json(tmp_path / "fit.json")
    for one in (fit, smisis.read_json(tmp_path / "fit.json", functions={term: eval})):
        assert_allclose(one.predict(data[:2].assign(stage=new)), fit.fittedvalues[:2])


def test_a_number_that_could_be_either_of_two_labels_is_refused():
    data = with_stages(["1.1", "1.10", "x"])
    fit = smisis.isis('y ~ g0 + I(stage == "1.10")', data)
    assert_allclose(fit.predict(data), fit.fittedvalues)
    with pytest.raises(ValueError, match="'stage' has 1.1 in the new rows, which could be any of"):
        fit.predict(data[:2].assign(stage=1.1))
