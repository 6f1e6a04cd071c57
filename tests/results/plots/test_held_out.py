import numpy as np
import pytest
from matplotlib.figure import Figure
from results.fits import data
from scipy import stats
from sklearn import metrics
from sklearn.calibration import calibration_curve
from sklearn.model_selection import KFold, RepeatedKFold

import smisis
from smisis._core.families import PlottedTerm


def drawn(checked, count=1):
    return checked.plot(Figure().subplots(1, count)).axes


@pytest.mark.parametrize("family", ["binomial", "multinomial", "hinge"])
def test_two_classes_match_scikit_learn(family):
    frame = data("binary")
    checked = smisis.isis("y ~ .", frame, family, keep="g0").cross_validate(3, rng=0)
    roc, *calibration, confusion = checked.plot().axes
    for line, column in zip(roc.lines[1:], ["estimate", "null"], strict=True):
        assert metrics.auc(*line.get_data()) == pytest.approx(checked.scores.loc["auc", column], abs=0.003)
    expected = metrics.confusion_matrix(frame.y, checked.predictions["class"])
    assert [int(text.get_text()) for text in confusion.texts] == expected.ravel().tolist()
    assert len(calibration) == (family != "hinge")
    if family == "binomial":
        bins = calibration_curve(
            frame.y == "ill", checked.predictions["mean"], n_bins=10, strategy="quantile"
        )
        np.testing.assert_allclose(calibration[0].lines[1].get_data(), bins[::-1])


def test_a_row_that_is_tested_twice_counts_once():
    frame, folds = data("classes"), RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)
    (ax,) = drawn(smisis.isis("y ~ g0 + g1", frame, "multinomial").cross_validate(folds))
    counts = np.reshape([float(text.get_text()) for text in ax.texts], (3, 3))
    assert counts.sum(axis=1).tolist() == frame.y.value_counts().sort_index().tolist()


def test_a_measurement_is_drawn_against_its_held_out_prediction():
    frame = data("counts")
    checked = smisis.isis("y ~ .", frame, "poisson").cross_validate(KFold(3))
    np.testing.assert_allclose(drawn(checked)[0].lines[0].get_data(), [checked.predictions["mean"], frame.y])
    with pytest.raises(ValueError, match="1 panel"):
        drawn(checked, 2)


def test_risk_groups_are_in_order():
    (ax,) = drawn(smisis.isis("Surv(time, event) ~ .", data("survival"), "cox").cross_validate(3, rng=0))
    low, middle, high = (np.interp(15, *line.get_data()) for line in ax.lines)
    assert low > middle + 0.1 > high + 0.2


def test_kaplan_meier_allows_for_late_entry_and_weights():
    frame = data("survival").assign(start=lambda rows: rows.time // 3, w=np.resize([1, 2, 3], 300))
    sample = smisis.sis("Surv(start, time, event) ~ g0", frame, "cox", freq_weights="w")._record.rows.sample
    sample.kind.draw_term(ax := Figure().add_subplot(), sample, PlottedTerm("g", np.zeros(300), ["all"]), "y")
    times, curve = np.array(ax.lines[0].get_data())[:, 1:-1]
    deaths = [frame.w[(frame.time == t) & (frame.event == 1)].sum() for t in times]
    at_risk = [frame.w[(frame.start < t) & (frame.time >= t)].sum() for t in times]
    np.testing.assert_allclose(curve, np.cumprod(1 - np.divide(deaths, at_risk)), atol=1e-12)


def test_intervals_are_students_and_no_narrower_than_wilsons():
    frame = data("binary", n=100).assign(
        y=lambda rows: rows.g0 > 0, g0=lambda rows: rows.g0 + 3 * (rows.g0 > 0)
    )
    checked = smisis.isis("y ~ g0", frame, "binomial").cross_validate(KFold(4))
    by_fold, limits = checked.folds["deviance"], checked.conf_int(0.1)
    assert limits.loc["deviance"].tolist() == pytest.approx(
        stats.ttest_1samp(by_fold, 0).confidence_interval(0.9)
    )
    assert checked.scores.loc["error_rate", "std_err"] == 0
    wilson = stats.binomtest(0, 100).proportion_ci(0.9, "wilson")
    assert limits.loc["error_rate"].tolist() == pytest.approx(wilson)


def test_noise_is_seldom_said_to_predict():
    def is_praised(seed):
        frame = data("binary", n=80, seed=seed).drop(columns=["g0", "g1"])
        checked = smisis.sis("y ~ .", frame, "binomial", tune="aic", d=2).cross_validate(rng=seed)
        return "predicts better" in checked.summary().notes[0]

    assert sum(map(is_praised, range(20))) <= 3
