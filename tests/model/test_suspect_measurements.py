"""Wide columns that are not what a transform, or filling with the mean, takes them for."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal
from scipy import sparse
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

N, P = 60, 40
RNG = np.random.default_rng(0)
NORMAL = pd.DataFrame(RNG.normal(size=(N, P))).add_prefix("g")
COUNTS = NORMAL.transform(lambda column: RNG.poisson(np.exp(RNG.uniform(0, 6) + column)))
SHARES = np.exp(NORMAL).div(np.exp(NORMAL).sum(axis=1), axis=0)
IS_HOLE = RNG.random((N, P)) < 0.08
PEOPLE = pd.DataFrame({"y": NORMAL.g0 + RNG.normal(size=N) / 2})


def model(columns, **options):
    return smisis.ISIS.from_formula("y ~ .", PEOPLE, columns=columns, **options)


@pytest.mark.parametrize("name", ["__no_feature", "X__ambiguous", "N_multimapping", "*"])
@pytest.mark.parametrize("transform", [None, "logcpm", "clr"])
def test_an_aligners_totals_are_neither_genes_nor_part_of_the_library(name, transform):
    options = {"transform": transform, "cov_type": "nonrobust"}
    expected = smisis.isis("y ~ .", PEOPLE, columns=COUNTS, **options)
    counts = COUNTS.assign(**{name: (1e4 * np.exp(PEOPLE.y / 2)).round()})
    for data, columns in ((PEOPLE, counts), (PEOPLE.join(counts), None)):
        with pytest.warns(ValueWarning, match=re.escape(f"'{name}': an aligner's totals")):
            fit = smisis.isis("y ~ .", data, columns=columns, **options)
        assert_series_equal(fit.params, expected.params)


@pytest.mark.parametrize(
    ("columns", "transform"),
    [
        *((2 ** (25 + NORMAL), transform) for transform in ("log2", "logcpm", "clr", "rank")),
        (10 ** (4 + NORMAL / 3), "log2"),
        (25 + NORMAL, None),
    ],
)
def test_zeros_that_mean_not_measured_warn_until_they_are_nan(columns, transform):
    with pytest.warns(ValueWarning, match="Zeros lie far below"):
        model(columns.mask(IS_HOLE, 0), transform=transform)
    model(columns.mask(IS_HOLE), transform=transform, missing="mean")


@pytest.mark.parametrize("columns", [SHARES, 100 * SHARES, SHARES.iloc[:, :20], 1e-6 * np.exp(NORMAL)])
def test_log2_of_shares_warns(columns):
    with pytest.warns(ValueWarning, match="swamps them"):
        model(columns, transform="log2")
    model(columns, transform="clr")


@pytest.mark.parametrize("transform", ["log2", "logcpm", "clr"])
@pytest.mark.parametrize("columns", [8 + NORMAL, np.log2(COUNTS + 1)])
def test_logs_of_logs_warn(columns, transform):
    with pytest.warns(ValueWarning, match="logs already"):
        model(columns, transform=transform)


@pytest.mark.parametrize("transform", ["log2", "clr"])
@pytest.mark.parametrize("log", [np.log, np.log2, np.log10])
def test_logs_of_low_counts_are_known_for_logs(log, transform):
    counts = pd.DataFrame(np.random.default_rng(1).poisson(np.exp(NORMAL - 1))).add_prefix("g")
    for logs in (log(counts + 1), log(counts + 1).round(3)):
        with pytest.warns(ValueWarning, match="logs already, being log"):
            model(logs, transform=transform)
    model(counts, transform=transform)


@pytest.mark.parametrize("transform", ["logcpm", "clr"])
def test_a_relative_transform_warns_that_it_pools_several_tables(transform):
    parts = [COUNTS.iloc[:, :25], COUNTS.iloc[:, 25:]]
    with pytest.warns(ValueWarning, match="pooled 2 parts"):
        pooled = model(parts, transform=transform, cov_type="nonrobust").fit()
    assert_series_equal(pooled.params, model(COUNTS, transform=transform, cov_type="nonrobust").fit().params)
    with pytest.warns(ValueWarning, match="pooled 2 parts"):
        model(parts, transform=transform, subset=PEOPLE.y > -1)
    model(parts, transform="log2")


@pytest.mark.parametrize("transform", [None, "log2", "logcpm", "clr", "rank"])
def test_sound_measurements_pass(transform):
    per_million = 1e6 * COUNTS.div(COUNTS.sum(axis=1), axis=0)
    for columns in (COUNTS, per_million, np.exp(NORMAL), COUNTS.clip(upper=9)):
        assert model(columns, transform=transform).nobs == N


IS_ILL = np.arange(N) % 2 == 1
RESPONSES = {
    "binomial": ("y", pd.DataFrame({"y": np.where(IS_ILL, "ill", "well")})),
    "multinomial": ("y", pd.DataFrame({"y": np.where(IS_ILL, 0, np.arange(N) % 4 + 1)})),
    "gaussian": ("y", PEOPLE + 9 * IS_ILL[:, None]),
    "cox": ("Surv(time, died)", pd.DataFrame({"time": np.exp(PEOPLE.y), "died": IS_ILL})),
}


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("max_missing", [None, 0.3])
def test_a_column_that_one_class_lacks_is_pointed_out(family, max_missing):
    (response, people), columns = RESPONSES[family], NORMAL.mask(IS_HOLE)
    options = {"missing": "mean", "max_missing": max_missing}
    smisis.ISIS.from_formula(f"{response} ~ .", people, family, columns=columns, **options)
    columns["g7"] = NORMAL.g7.mask(IS_ILL)
    for holder, name in ((columns, "g7"), (sparse.csc_array(columns.to_numpy()), "x8")):
        with pytest.warns(ValueWarning, match=f"depends on the response in '{name}': .* 30 of the|other 30"):
            smisis.ISIS.from_formula(f"{response} ~ .", people, family, columns=holder, **options)


def test_so_is_a_factor_after_rows_are_dropped():
    data = NORMAL.assign(y=IS_ILL.astype(float), grade=np.where(IS_ILL, ["a", "a", "b"] * 20, None))
    data.loc[:1, "y"] = np.nan
    with pytest.warns(ValueWarning, match="'grade' is missing in 0 of the 29 rows where y is 1, and in 29"):
        smisis.ISIS.from_formula("y ~ .", data, "binomial", max_missing=0.2)
