"""What the other packages ask of a family and of its kind of response."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from families.ordinal import CumulativeLogit
from sklearn.metrics import roc_auc_score
from statsmodels.miscmodels.ordinal_model import OrderedModel

import smisis
from smisis._core.design.rows.parts import RowOptions
from smisis._core.families import Sample, as_family

links = sm.families.links


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x")
    return frame.assign(y=np.digitize(1.5 * frame.x0 - frame.x1 + rng.logistic(size=300), [-1.5, 0, 1.5]))


def test_adapted_estimates_the_cut_points_of_an_ordinal_family(frame):
    res = smisis.isis("y ~ .", frame, CumulativeLogit())
    assert res.selected == ["x0", "x1"]
    expected = OrderedModel(frame.y, frame[res.selected], distr="logit").fit(method="bfgs", disp=False)
    cuts = expected.model.transform_threshold_params(expected.params.to_numpy())[1:-1]
    np.testing.assert_allclose(res.family.cuts - res.params["Intercept"], cuts, atol=0.01)
    np.testing.assert_allclose(res.predict(frame), expected.predict(), atol=1e-3)
    assert res.llf == pytest.approx(expected.llf, abs=1e-3)


def test_nuisance_parameters_are_restored_from_the_settings():
    given, stored = CumulativeLogit(), json.loads(json.dumps(CumulativeLogit([0, 1.5])._settings()))
    assert given._restored(stored).cuts == [0, 1.5]
    assert given.cuts is None
    assert as_family("negative_binomial")._restored({"link": "Log", "alpha": 0.3}).glm.alpha == 0.3
    assert smisis.Huber(2)._restored({"t": 3, "scale": None}).t == 2


def test_only_estimated_parameters_get_a_note():
    (note,) = as_family("negative_binomial")._estimation_notes()
    assert note.text.startswith("alpha was estimated")
    assert as_family(sm.families.NegativeBinomial(alpha=2))._estimation_notes() == []


@pytest.mark.parametrize(
    "family",
    [
        "binomial",
        sm.families.Binomial(links.CLogLog()),
        sm.families.Binomial(links.LogC(), check_link=False),
        "multinomial",
        "exponential",
    ],
)
def test_scores_classes_and_probabilities_agree(family):
    family, rng = as_family(family), np.random.default_rng(0)
    linear = -rng.exponential(size=200) if family._link_name == "LogC" else rng.normal(size=200)
    probability = family._event_probability(linear)
    assert family._gives_probabilities
    assert ((family._score(linear) > 0) == (probability > 0.5)).all()
    assert (family._classify(linear) == (probability > 0.5)).all()
    sample = Sample.of(rng.random(200) < probability, RowOptions(), levels=(0, 1))
    total, weight = sample.kind.measures(family, linear, sample)["auc"]
    assert total / weight == pytest.approx(roc_auc_score(sample.y, probability))


def test_no_probability_of_an_event_from_margins_or_three_classes():
    assert smisis.Hinge()._event_probability(np.array([0.2, 0.4])) is None
    assert smisis.Multinomial()._event_probability(np.zeros((5, 2))) is None


def test_the_parts_of_a_smoothed_objective_are_its_own():
    exact = smisis.LAD()._objective(Sample.of(np.arange(9.0), RowOptions()))
    assert exact.variance.objective is exact
    smooth = exact.smoothed()
    assert smooth.is_smooth != exact.is_smooth
    assert smooth.variance.objective is smooth.statistics.objective is smooth.statsmodels.objective is smooth
