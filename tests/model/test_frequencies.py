"""freq_weights are repeated rows in every step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis

N = 120
RNG = np.random.default_rng(0)
WHOLE = pd.DataFrame(RNG.normal(size=(N, 8)) + RNG.normal(size=(N, 1)), columns=list("abcdefgh"))
WHOLE["site"] = RNG.choice(["u", "v", "w"], N)
WHOLE["y"] = RNG.normal(2 * WHOLE.a - 2 * WHOLE.b + WHOLE.c**2 + 3 * (WHOLE.site == "u"))
COUNTS = np.where(WHOLE.a > 0.7, 5, np.arange(N) % 10 > 0)
ROWS = np.repeat(np.arange(N), COUNTS)
# Missing in a fifth of the rows, which stand for a tenth of the observations.
LIGHT = np.isin(np.arange(N), np.flatnonzero(COUNTS == 1)[:24])
HOLED = WHOLE.assign(a=WHOLE.a.mask(LIGHT), c=WHOLE.c.mask(LIGHT), site=WHOLE.site.mask(LIGHT))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("formula", "frame", "options"),
    [
        ("y ~ .", HOLED, {"missing": "mean"}),
        ("y ~ .", HOLED, {"missing": "mean", "max_missing": 0.15}),
        ("y ~ .", HOLED, {"missing": "mean", "smooth": True}),
        ("y ~ . + a:b", HOLED, {"missing": "mean", "keep": "np.exp(c / 4)"}),
        ("y ~ .", HOLED, {"missing": "mean", "transform": "rank"}),
        ("y ~ standardize(a) + center(b) + cr(c, df=4)", WHOLE, {}),
        ("y ~ .", WHOLE, {"latent": 2}),
    ],
)
def test_the_fit_and_its_predictions_are_the_same(formula, frame, options):
    weighted = smisis.isis(formula, frame, freq_weights=COUNTS, **options)
    repeated = smisis.isis(formula, frame.iloc[ROWS].reset_index(drop=True), **options)
    assert weighted.selected == repeated.selected and len(weighted.selected) > 1
    assert_allclose(weighted.params, repeated.params, rtol=1e-6, atol=1e-9)
    assert_allclose(weighted.predict(frame), repeated.predict(frame), atol=1e-6)


@pytest.mark.parametrize("source", [np.asarray, sparse.csc_array])
def test_a_pass_fills_with_the_weighted_mean(source):
    x = np.c_[HOLED.iloc[:, :8], np.random.default_rng(1).normal(size=(N, 40))]
    weighted = smisis.ISIS(WHOLE.y.to_numpy(), source(x), missing="mean", freq_weights=COUNTS)
    repeated = smisis.ISIS(WHOLE.y.to_numpy()[ROWS], x[ROWS], missing="mean")
    for d in (3, None):
        pd.testing.assert_frame_equal(weighted.screen(d=d).ranking, repeated.screen(d=d).ranking)


def test_weights_on_wide_rows_warn_and_the_advice_works():
    rng = np.random.default_rng(0)
    y, x = rng.permutation(100) < 20, rng.normal(size=(100, 300))
    with pytest.warns(ValueWarning, match="freq_weights count a row.*var_weights"):
        smisis.ISIS(y, x, "binomial", freq_weights=1 + 3 * y).fit()
    assert smisis.ISIS(y, x, "binomial", var_weights=1 + 3 * y).fit().selected == []
