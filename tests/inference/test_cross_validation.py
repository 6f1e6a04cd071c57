import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, RepeatedKFold, TimeSeriesSplit

import smisis
from smisis._core.inference.cross_validation import grouped_folds
from smisis.datasets import simulate

N = 120
FOLDS = list(KFold(3, shuffle=True, random_state=0).split(np.zeros(N)))


def draw(family, **options):
    frame = simulate("independent", n=N, p=40, coef=[2, -1.5], family=family, rng=0, **options)
    return frame.set_axis([f"row {i}" for i in range(N)])


def by_hand(formula, frame, family, which="mean", **options):
    fits = [smisis.isis(formula, frame.iloc[train], family, **options) for train, _ in FOLDS]
    parts = [fit.predict(frame.iloc[test], which=which) for fit, (_, test) in zip(fits, FOLDS, strict=True)]
    return pd.concat(parts).loc[frame.index]


def test_classification_matches_separate_fits_scored_by_scikit_learn():
    frame = draw("binomial").assign(w=np.resize([1, 3, 2], N), off=np.linspace(-0.3, 0.3, N))
    y = frame.y.to_numpy()
    frame["y"] = np.where(y, "yes", "no")
    options = {"freq_weights": "w", "offset": "off", "keep": "x9", "d": 3}
    found = smisis.isis("y ~ .", frame, "binomial", **options).cross_validate(FOLDS)
    mean = by_hand("y ~ .", frame, "binomial", **options)
    pd.testing.assert_series_equal(found.predictions["mean"], mean, check_names=False, atol=1e-6)
    assert found.predictions["class"].tolist() == np.where(mean > 0.5, "yes", "no").tolist()
    estimates = found.scores["estimate"]
    assert estimates["deviance"] == pytest.approx(2 * metrics.log_loss(y, mean, sample_weight=frame.w), 1e-5)
    assert estimates["error_rate"] == pytest.approx(
        metrics.zero_one_loss(y, mean > 0.5, sample_weight=frame.w)
    )
    aucs = [metrics.roc_auc_score(y[t], mean.iloc[t], sample_weight=frame.w.iloc[t]) for _, t in FOLDS]
    np.testing.assert_allclose(found.folds["auc"], aucs)


def test_least_squares_scores_are_the_mean_squared_error_and_its_spread():
    frame = draw("gaussian")
    scores = smisis.isis("y ~ .", frame).cross_validate(FOLDS).scores.loc["deviance"]
    squares = (frame.y - by_hand("y ~ .", frame, "gaussian")) ** 2
    errors = pd.Series([squares.iloc[test].mean() for _, test in FOLDS])
    null = np.mean([((frame.y.iloc[test] - frame.y.iloc[train].mean()) ** 2).mean() for train, test in FOLDS])
    np.testing.assert_allclose(scores, [errors.mean(), errors.sem(), null], rtol=1e-6)


def test_huber_loss_is_on_one_scale():
    frame = draw("gaussian", errors="t2")
    result = smisis.isis("y ~ .", frame, "huber")
    found = result.cross_validate(FOLDS)
    losses = sm.robust.norms.HuberT(1.345 * result.scale).rho(
        (frame.y - found.predictions["mean"]).to_numpy()
    )
    assert found.scores.loc["loss", "estimate"] == pytest.approx(losses.mean(), rel=1e-6)


def test_classes_have_a_probability_each():
    frame = simulate("multiclass1", n=N, p=20, rng=0)
    found = smisis.isis("y ~ .", frame, "multinomial").cross_validate(FOLDS)
    probabilities = by_hand("y ~ .", frame, "multinomial")
    columns = [f"mean[{label}]" for label in probabilities.columns]
    np.testing.assert_allclose(found.predictions[columns], probabilities, atol=1e-5)
    assert found.scores.loc["error_rate", "estimate"] == (probabilities.idxmax(axis=1) != frame.y).mean()


def test_survival_has_concordance_and_partial_likelihood():
    frame = draw("cox").assign(time=lambda frame: frame.time.rank() // 3 + 1)
    found = smisis.isis("Surv(time, event) ~ .", frame, "cox").cross_validate(FOLDS)
    train, test = FOLDS[0]
    rows = (
        frame.assign(risk=found.predictions["linear"]).iloc[test][["time", "event", "risk"]].to_numpy(float)
    )
    credit = [
        np.sign(risk - other_risk) / 2 + 0.5
        for time, event, risk in rows
        for other_time, other_event, other_risk in rows
        if event and (other_time > time or (other_time == time and not other_event))
    ]
    assert found.folds["concordance"].iloc[0] == pytest.approx(np.mean(credit))
    params = smisis.isis("Surv(time, event) ~ .", frame.iloc[train], "cox").params
    whole, trained = (
        sm.PHReg(part.time, part[params.index], part.event, ties="efron").loglike(params.to_numpy())
        for part in (frame, frame.iloc[train])
    )
    assert found.folds["deviance"].iloc[0] == pytest.approx(-2 * (whole - trained) / len(test), rel=1e-5)


def test_shuffled_labels_give_chance():
    errors, fitted = [], []
    for seed in range(4):
        frame = simulate("independent", n=60, p=500, family="binomial", rng=seed)
        result = smisis.sis("y ~ .", frame, "binomial", tune="aic", d=8)
        errors.append(result.cross_validate(rng=seed).scores.loc["error_rate", "estimate"])
        fitted.append(((result.fittedvalues > 0.5) != frame.y).mean())
    assert np.mean(fitted) < 0.2 and 0.4 < np.mean(errors) < 0.6


def test_groups_follow_the_rows_that_were_dropped():
    frame = draw("gaussian").assign(patient=[f"p{i // 4}" for i in range(N)])
    frame.loc[["row 0", "row 50"], "x5"] = np.nan
    result, used = smisis.isis("y ~ . - patient", frame), frame.dropna()
    pairs = list(GroupKFold(3).split(used, groups=pd.factorize(used.patient)[0]))
    expected = smisis.isis("y ~ . - patient", used).cross_validate(pairs).predictions
    for groups in (
        "patient",
        frame.patient[::-1],
        list(frame.patient),
        used.patient[::-1],
        list(used.patient),
    ):
        pd.testing.assert_frame_equal(
            result.cross_validate(GroupKFold(3), groups=groups).predictions, expected
        )
    for options, message in [
        ({"cv": KFold(7), "groups": "patient"}, "both the training and the testing"),
        ({"groups": np.arange(N) % 2}, "cannot fill 5 folds"),
        ({"groups": [1, 2]}, "one value for each"),
        ({"groups": frame.patient.mask(frame.index == "row 9")}, "missing in.*row 9"),
        ({"groups": "patent"}, "patient"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.cross_validate(**options)


def test_a_number_of_folds_keeps_groups_whole_and_classes_balanced():
    groups = np.arange(N) // 4
    result = smisis.isis("y ~ .", draw("gaussian").assign(y=groups < 10), "binomial")
    sample = result._selection.data.sample
    folds = grouped_folds(sample, 5, groups, np.random.default_rng(0))
    assert [(len(set(groups[test])), len(test), sample.y[test].sum()) for _, test in folds] == [
        (6, 24, 8)
    ] * 5


def test_groups_reach_the_tuning_folds():
    result = smisis.isis("y ~ .", draw("gaussian"), tune="cv", cv=5, rng=0)
    found = result.cross_validate(2, groups=np.arange(N) % 6, rng=0)  # three groups cannot fill five folds
    assert all({"x1", "x2"} <= set(terms) for terms in found.folds["selected"])


def test_splitters_that_test_rows_once_twice_or_never():
    result = smisis.isis("y ~ .", draw("gaussian"))
    assert result.cross_validate(TimeSeriesSplit(2)).predictions["mean"].isna().sum() == N / 3
    once, twice = (result.cross_validate(folds) for folds in (FOLDS, FOLDS * 2))
    pd.testing.assert_frame_equal(once.predictions, twice.predictions)
    assert twice.scores["std_err"].item() > 0.85 * once.scores["std_err"].item()
    assert len(result.cross_validate(RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)).folds) == 4

    found = smisis.isis("y ~ x1 + x2", draw("binomial").head(30), "binomial").cross_validate(LeaveOneOut())
    assert found.scores["estimate"].isna().tolist() == [False, False, True]
    assert "no fold has a pair" in found.notes[0]
