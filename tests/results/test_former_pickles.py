"""What earlier releases pickled still opens. Never write these files again."""

import io
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from results import stored_objects
from sklearn.base import clone
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis

RELEASES = Path(__file__).with_name("former_releases")
ARCHIVES = {path.stem: stored_objects.read(path) for path in sorted(RELEASES.glob("*.xz"))}
STORED = [(release, name) for release, archive in ARCHIVES.items() for name in archive["pickles"]]

RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 8))
Y = 3 * X[:, 1] + RNG.normal(size=30)


def load(name):
    return pickle.loads((Path(__file__).with_name("former_pickles") / f"{name}.pickle").read_bytes())


def test_a_model_still_fits():
    model = load("model")
    for options in ({}, {"keep": "x5", "smooth": True}):
        np.testing.assert_allclose(
            model.fit(**options).params, smisis.ISIS(Y, X, "huber").fit(**options).params
        )
    assert pickle.loads(pickle.dumps(model)).fit().selected == ["x2"]


def test_an_estimator_still_predicts_and_clones():
    estimator = load("estimator")
    np.testing.assert_allclose(estimator.predict(X), clone(estimator).fit(X, Y).predict(X), atol=0.05)


def test_a_summary_still_prints():
    assert "x2" in load("summary").as_latex()


def test_the_follow_ups_of_a_fit_still_report():
    found = load("follow_ups")
    assert found["screen"].ranking.index[0] == "x2"
    assert found["stability"].selected == ["x2"]
    assert found["split_inference"].pvalues["x2"] < 0.01
    for name in ("screen", "stability", "split_inference"):
        assert "x2" in found[name].summary().as_text()
    assert "3 folds" in found["cross_validation"].summary().as_text()
    fresh = smisis.ISIS(Y, X).fit().get_prediction(X[:3])
    np.testing.assert_allclose(found["prediction"].summary_frame(), fresh.summary_frame(), rtol=1e-5)


def test_a_results_model_without_its_data_still_names_its_terms():
    model = load("selected_model")
    assert model.exog_names == ["Intercept", "x2"]
    assert isinstance(model.family, smisis.Gaussian)


def test_a_results_model_now_pickles_as_the_results_do():
    model = smisis.ISIS(Y, X).fit().model
    content = pickle.dumps(model)
    assert b"smisis._" not in content
    np.testing.assert_array_equal(pickle.loads(content).exog, np.column_stack([np.ones(30), X[:, 1]]))


def assert_same(found, expected, tolerance=1e-9):
    if isinstance(expected, dict):
        assert found.keys() >= expected.keys()  # a refit of release 0.1 could not predict from a frame
        for key, value in expected.items():
            assert_same(found[key], value, tolerance)
    elif isinstance(expected, list):
        assert len(found) == len(expected)
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, tolerance)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance, nan_ok=True)
    else:
        assert found == expected


def opened(release, name):
    with warnings.catch_warnings(action="error"):
        return pickle.loads(ARCHIVES[release]["pickles"][name])


@pytest.mark.parametrize(("release", "name"), STORED)
def test_a_stored_object_says_what_it_said_and_pickles_again_without_private_names(release, name):
    found = opened(release, name)
    content = pickle.dumps(found)
    assert not stored_objects.private_names(content)
    for each in (found, pickle.loads(content)):
        said, expected = stored_objects.describe(name, each), ARCHIVES[release]["expected"][name]
        if (release, name) == ("06174ed", "cross_validation_summary"):  # its table had a wider first column
            said, expected = (
                one | {"text": one["text"].replace("=", "").split()} for one in (said, expected)
            )
        assert_same(said, expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("release", "name"), [case for case in STORED if case[1].startswith("model_")])
def test_a_stored_model_gives_the_fit_that_it_gave(release, name):
    model = pickle.loads(pickle.dumps(opened(release, name)))
    assert_same(stored_objects.describe_fit(model.fit()), ARCHIVES[release]["fits"][name], 1e-5)


def test_every_case_is_stored():
    assert list(ARCHIVES) == ["06174ed", "cda43e0", "e48ae41"]
    assert list(ARCHIVES["cda43e0"]["pickles"]) == list(ARCHIVES["e48ae41"]["pickles"])
    assert list(ARCHIVES["e48ae41"]["pickles"]) == list(stored_objects.CASES)


@pytest.mark.parametrize("release", ARCHIVES)
def test_a_stored_model_keeps_its_account_of_the_rows(release):
    notes = " ".join(opened(release, "model_dropped").fit().notes)
    assert "3 of 60 rows have missing values, in 'y', 'exposure', 'x3'" in notes


def test_a_stored_model_with_a_subset_takes_an_array_for_all_rows():
    groups = np.arange(stored_objects.N) // 2
    fits = [model.fit(groups=groups) for model in (opened("cda43e0", "model_subset"), fresh("subset"))]
    np.testing.assert_allclose(fits[0].bse, fits[1].bse)


def fresh(name):
    return stored_objects.MODELS[name]()


@pytest.mark.parametrize("release", ["cda43e0", "e48ae41"])
def test_stored_follow_ups_go_into_a_report(release, tmp_path):
    pytest.importorskip("matplotlib")
    for model, name, heading in (("labels", "cross_validation", "AUC"), ("formula", "posterior", "credible")):
        fresh(model).fit().report(tmp_path / "fit.html", include=[opened(release, name)])
        assert heading in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_summaries_of_data_that_were_not_stored_keep_their_values():
    """Written by cda43e0 as "y ~ I((a - z.mean()) / z.std()) + d", with z = np.arange(7.0) in its scope."""
    model = pickle.loads((RELEASES / "cda43e0_summaries.pickle").read_bytes())
    name = "I((a - z.mean()) / summary_1)"
    assert sorted(model.exog_names) == [name, "d"]
    fit = pickle.loads(pickle.dumps(model)).fit(keep=name)
    np.testing.assert_allclose(fit.model.exog[:, 1], (stored_objects.DATA["a"] - 3) / 2)


def test_a_model_whose_data_now_read_otherwise_says_so():
    """Written by cda43e0, where max_missing counted rows. Column c is missing in five rows of weight 20."""
    with pytest.warns(ValueWarning, match="9 candidate terms, but its data now give 60 and 8"):
        pickle.loads((RELEASES / "cda43e0_max_missing.pickle").read_bytes())


def test_a_stored_estimator_gains_the_newer_parameters():
    estimator = opened("06174ed", "unfitted")
    assert estimator.family is smisis.LAD and estimator.get_params()["latent"] is None
    assert clone(estimator).set_params(random_state=0).fit(X, Y).support_[1]


def test_a_pickle_opens_in_a_fresh_process_and_ordinary_use_imports_no_reader_of_it():
    code = """
import pickle, sys
import smisis
smisis.ISIS
assert [name for name in sys.modules if "._former." in name] == []
print(pickle.load(sys.stdin.buffer).nobs)
"""
    content = ARCHIVES["cda43e0"]["pickles"]["model_formula"]
    done = subprocess.run([sys.executable, "-c", code], input=content, capture_output=True, check=True)
    assert int(done.stdout) == stored_objects.N


def test_a_former_module_serves_only_pickles():
    shell = pickle.Unpickler(io.BytesIO()).find_class("smisis._design.design", "Design")
    with pytest.raises(TypeError, match="only for the sake of pickles"):
        shell()
    assert not hasattr(sys.modules["smisis._design"], "design_from_formula")


def test_a_frame_with_the_patients_of_its_samples_still_opens():
    content = b"\x80\x02csmisis._support.marks\n_Shared\n)\x81X\x01\x00\x00\x00sX\x01\x00\x00\x00ps."
    assert pickle.loads(content) == {"s": "p"}


def test_stored_probabilities_of_several_classes_keep_their_symmetric_intervals():
    found = pickle.loads(ARCHIVES["cda43e0"]["pickles"]["prediction_classes"])
    expected = found.predicted_mean[..., None] + found.se_mean[..., None] * [-1.959964, 1.959964]
    for each in found, pickle.loads(pickle.dumps(found)):
        np.testing.assert_allclose(each.conf_int(), expected, atol=1e-6)
