"""A model pickles as its inputs, and loading makes the same model again."""

import copy
import gc
import pickle
import tracemalloc
import warnings
import weakref
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy import log1p  # noqa: F401
from numpy.testing import assert_allclose, assert_array_equal
from patsy import bs  # noqa: F401
from results.stored_objects import DATA, MODELS, N, S, private_names
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._support.ids import mark_patients, patients_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def reloaded(model):
    content = pickle.dumps(model)
    assert not private_names(content)
    with warnings.catch_warnings(action="error"):
        return pickle.loads(content)


def assert_same_fit(model, other, **options):
    fit, expected = model.fit(**options), other.fit(**options)
    assert (fit.selected, fit.notes) == (expected.selected, expected.notes)
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.bse, expected.bse)


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_comes_back(name):
    model = MODELS[name]()
    again = reloaded(reloaded(model))
    assert (repr(again), again.exog_names, again.formula) == (repr(model), model.exog_names, model.formula)
    assert_same_fit(again, model)


def test_a_model_on_a_file_of_genotypes_goes_by_the_path(tmp_path, monkeypatch):
    to_bed = pytest.importorskip("bed_reader").to_bed
    rng, ids = np.random.default_rng(0), [f"s{row}" for row in range(100)]
    genotypes = rng.binomial(2, 0.3, (100, 500))
    to_bed(tmp_path / "g.bed", genotypes.astype(float), properties={"iid": ids}, num_threads=1)
    frame = pd.DataFrame({"y": rng.normal(2 * genotypes[:, 7])}, index=ids).iloc[::-1]
    monkeypatch.chdir(tmp_path)
    model = smisis.ISIS.from_formula("y ~ .", frame, columns="g.bed")
    monkeypatch.chdir(tmp_path.parent)
    assert len(pickle.dumps(model)) < genotypes.size / 4
    assert_same_fit(model, reloaded(model))


def test_warnings_are_not_repeated_but_the_notes_stay():
    with pytest.warns(ValueWarning, match="missing values"):
        model = smisis.ISIS.from_formula("y ~ .", DATA.assign(a=DATA["a"].where(DATA["a"] > -0.5)))
    assert any("were dropped" in note for note in reloaded(model).fit().notes)


def test_later_changes_to_the_callers_data_do_not_reach_the_pickle():
    frame, weights, centre, factors = DATA.copy(), 1 + S.weights, np.array([0.5]), {"d": 0.5}
    model = smisis.ISIS.from_formula(
        "y ~ . + I((a - centre[0]) ** 2)", frame, keep="e", var_weights=weights, penalty_factor=factors
    )
    selected = model.fit().selected
    frame.loc[:, "y"] = S.y[::-1]
    frame.loc["s0", "e"] = 9.0
    frame["b"] = 0.0
    frame["leak"] = S.y
    del frame["d"]
    weights[:], centre[:], factors["d"] = 1, 3, np.inf
    assert model.fit().selected == selected and "d" in selected
    assert_same_fit(reloaded(model), model)
    assert_same_fit(reloaded(model), model, keep="I((a - centre[0]) ** 2)")
    assert_array_equal(frame["y"], S.y[::-1])


def test_later_changes_to_endog_do_not_reach_the_pickle():
    y = S.y.copy()
    model = smisis.ISIS(y, S.x)
    y[:] = y[::-1]
    assert_array_equal(reloaded(model).endog, S.y)
    assert_array_equal(reloaded(model).exog, S.x)


def test_a_model_keeps_only_the_variables_that_its_formula_uses():
    def make():
        class Unused:
            pass

        unused, C = Unused(), Unused()
        settings = SimpleNamespace(shift=0.5, other=Unused())
        formula = "y ~ . + log1p(abs(a - settings.shift)) + bs(c, df=4) + C(site)"
        return smisis.ISIS.from_formula(formula, DATA), [
            weakref.ref(one) for one in (unused, C, settings.other)
        ]

    model, others = make()
    gc.collect()
    assert [other() for other in others] == [None] * 3
    assert_same_fit(reloaded(model), model)


@pytest.mark.parametrize("form", ["array", "frame", "formula", "columns"])
def test_making_a_model_does_not_copy_the_wide_matrix(form):
    x = np.random.default_rng(0).normal(size=(500, 4000))
    frame = pd.DataFrame(x, columns=[f"x{at}" for at in range(4000)], copy=False)
    make = {
        "array": lambda: smisis.ISIS(x[:, 0] + x[:, 1], x),
        "frame": lambda: smisis.ISIS(x[:, 0] + x[:, 1], frame),
        "formula": lambda: smisis.ISIS.from_formula("x0 ~ .", frame),
        "columns": lambda: smisis.ISIS.from_formula("y ~ .", {"y": x[:, 0] + x[:, 1]}, columns=frame),
    }[form]
    make()
    tracemalloc.start()
    try:
        model = make()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < x.nbytes / 5
    assert len(pickle.dumps(model)) < 1.05 * x.nbytes


def test_files_functions_and_iterators_among_the_options_are_read_once(tmp_path):
    np.save(tmp_path / "wide.npy", S.counts)
    (tmp_path / "weights.csv").write_text("term,weight\nb,0.5\nabsent,2\n")
    model = smisis.ISIS.from_formula(
        "y ~ .",
        DATA.reset_index(drop=True),
        columns=tmp_path / "wide.npy",
        subset=lambda frame: frame["a"] > -1,
        keep=iter(["e"]),
        penalty_factor=tmp_path / "weights.csv",
    )
    content = pickle.dumps(model)
    assert b"wide.npy" not in content and b"weights.csv" not in content
    assert_same_fit(pickle.loads(content), model)


def test_the_marks_of_a_frame_that_was_read_from_a_file_come_back():
    frame = DATA.copy()
    mark_patients(frame, {"s0": "p0"})
    model = smisis.ISIS.from_formula("y ~ .", frame, offset=frame["a"])
    assert patients_of(reloaded(model)._inputs.data) == {"s0": "p0"}


class Annotated(smisis.ISIS):
    pass


def test_a_subclass_and_the_callers_attributes_come_back():
    model = Annotated(S.y, S.x, smisis.Huber)
    model.study = "pilot"
    again = reloaded(model)
    assert (type(again), again.study, type(again.family)) == (Annotated, "pilot", smisis.Huber)


def test_a_copy_shares_the_data_and_a_deep_copy_does_not():
    double = lambda x: 2 * x  # noqa: E731, F841
    model = smisis.ISIS.from_formula("y ~ . - b + double(b)", DATA)
    assert_same_fit(copy.deepcopy(model), model)
    model = smisis.ISIS(S.y, S.x, groups=np.arange(N) // 2)
    assert copy.copy(model).exog is S.x and copy.copy(model).endog is model.endog
    assert not np.shares_memory(copy.deepcopy(model).exog, S.x)
    assert_same_fit(copy.deepcopy(model), model)


def test_a_state_of_a_later_release_is_refused():
    rebuild, (name, version, state) = smisis.ISIS(S.y, S.x).__reduce__()
    with pytest.raises(ValueError, match="Upgrade smisis"):
        rebuild(name, version + 1, state)
