"""Rebuilding a model's columns for new data, before and after it is stored."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.special
from design.samples import (
    design_from_arrays,
    design_from_formula,
    full_matrix,
    full_recipe,
    mixed_frame,
    stored,
)

from smisis._core.design import Recipe
from smisis._core.search import Candidates

DATA = mixed_frame().assign(t=np.arange(1.0, 41))
DESIGN = design_from_formula("y ~ . + center(b)", DATA)
CANDIDATES = Candidates(DESIGN)
RECIPE = CANDIDATES.recipe(list(map(CANDIDATES.find, ["a", "f", "center(b)"])))
EXPECTED = np.c_[np.ones(40), DATA.a, DATA.f == "v", DATA.f == "w", DATA.b - DATA.b.mean()]


def cube(x):
    return x**3


@pytest.mark.parametrize(
    "new",
    [
        DATA[["f", "b", "a"]],
        DATA.assign(extra="x", c=np.nan),
        DATA.to_dict("list"),
        pl.DataFrame(DATA.to_dict("list")),
        DATA.astype({"f": pd.CategoricalDtype(list("wzvu"))}),
    ],
)
def test_only_the_models_columns_matter_in_any_order(new):
    np.testing.assert_allclose(RECIPE.matrix(new)[0], EXPECTED)


@pytest.mark.parametrize("row", [DATA.iloc[[5]], DATA.iloc[5], DATA.iloc[5].to_dict()])
def test_one_row(row):
    np.testing.assert_allclose(RECIPE.matrix(row)[0], EXPECTED[[5]])


def test_no_rows():
    assert RECIPE.matrix(DATA.iloc[:0])[0].shape == (0, 5)


@pytest.mark.parametrize("column", ["a", "b", "f"])
def test_a_missing_value_gives_a_missing_row(column):
    matrix = RECIPE.matrix(DATA.assign(**{column: DATA[column].mask(DATA.index == 2)}))[0]
    assert np.isnan(matrix[2]).all()
    np.testing.assert_allclose(np.delete(matrix, 2, axis=0), np.delete(EXPECTED, 2, axis=0))
    assert np.isnan(RECIPE.matrix(DATA.iloc[2].to_dict() | {column: None})[0]).all()


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (DATA.replace({"f": {"w": "z"}}), "'f' has the level 'z' in row .*'u', 'v', 'w'"),
        (DATA.rename(columns={"a": "A"}), "needs 'a'.*Did you mean 'A'"),
        (DATA.assign(a="high"), "'a' must hold numbers"),
        (DATA.assign(a=np.inf), "'a' is infinite"),
    ],
)
def test_bad_new_data(new, message):
    with pytest.raises(ValueError, match=message):
        RECIPE.matrix(new)


def test_a_b_spline_beyond_its_range_says_what_to_do():
    with pytest.raises(ValueError, match="outside the range.*upper_bound"):
        full_recipe(design_from_formula("y ~ bs(a, df=4)", DATA)).matrix({"a": 99.0})


def test_levels_keep_their_type_through_json():
    data = DATA.assign(i=np.arange(40) % 3, r=np.arange(40) % 2 / 2, q=DATA.a > 0, cut=pd.qcut(DATA.b, 3))
    design = design_from_formula("y ~ C(i) + C(r) + q + cut", data)
    recipe = stored(full_recipe(design))
    assert (
        repr([factor["levels"] for factor in recipe.to_state()["factors"][:3]])
        == "[[0, 1, 2], [0.0, 0.5], [False, True]]"
    )
    np.testing.assert_array_equal(recipe.matrix(data.astype({"i": float}))[0], full_matrix(design))


def test_the_callers_constants_are_stored_by_value():
    namespace = {
        "knots": np.array([-0.5, 0.5]),
        "order": ["w", "v", "u"],
        "math": math,
        "numpy": np,
        "power": 2,
    }
    formula = "y ~ bs(a, knots=knots) + C(f, levels=order) + numpy.sin(math.pi * b**power)"
    design = design_from_formula(formula, DATA, namespace=namespace)
    recipe = full_recipe(design)
    namespace["knots"][:] = 0
    assert recipe.functions == {}
    np.testing.assert_array_equal(stored(recipe).matrix(DATA)[0], full_matrix(design))


def test_a_callers_vector_is_a_column_and_is_not_stored():
    design = design_from_formula("y ~ z + np.exp(z)", DATA, namespace={"z": DATA.a.to_numpy()})
    with pytest.raises(ValueError, match="needs 'z'"):
        full_recipe(design).matrix(DATA)
    np.testing.assert_array_equal(full_recipe(design).matrix({"z": DATA.a})[0], full_matrix(design))


def test_the_callers_functions_are_passed_back():
    namespace = {"cube": cube, "scipy": scipy, "unused": print}
    design = design_from_formula("y ~ cube(a) + scipy.special.expit(b)", DATA, namespace=namespace)
    recipe = full_recipe(design)
    assert recipe.functions == {"cube": cube, "scipy.special.expit": scipy.special.expit}
    functions = pickle.loads(pickle.dumps(recipe.functions))
    np.testing.assert_array_equal(stored(recipe, functions).matrix(DATA)[0], full_matrix(design))
    without = stored(recipe)
    assert without.to_state() == recipe.to_state()
    with pytest.raises(ValueError, match="functions={'cube': cube}"):
        without.matrix(DATA)


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "__import__('pathlib').Path({path!r}).touch()",
        "a.to_csv({path!r})",
        "np.save({path!r}, a)",
        "np.log(a).to_csv({path!r})",
        "(lambda: a.to_csv({path!r}))()",
        "[a.to_csv({path!r}) for _ in [1]]",
        "f'{{a.to_csv({path!r})}}'",
        "eval('a')",
        "Q('open')({path!r}, 'w')",
        "np.log.__self__",
        "I(a).__class__",
    ],
)
@pytest.mark.parametrize("listed_as_function", [False, True])
def test_a_stored_formula_runs_only_listed_functions(code, listed_as_function, tmp_path):
    state = full_recipe(design_from_formula("y ~ I(np.exp(a))", DATA)).to_state()
    factor = state["factors"][0]
    factor["code"] = code.format(path=str(tmp_path / "made.npy"))
    factor["known"]["np.log"] = "np.log"
    if listed_as_function:
        factor["functions"] = ["open", "eval", "__import__", "np.save", factor["code"]]
    with pytest.raises(ValueError, match="stored"):
        Recipe.from_state(state).matrix(DATA)
    assert not list(tmp_path.iterdir())


def test_a_stored_name_cannot_point_outside_the_list():
    state = full_recipe(design_from_formula("y ~ np.exp(a)", DATA)).to_state()
    state["factors"][0]["known"]["np.exp"] = "np.load"
    with pytest.raises(ValueError, match="'np.load', which is not a formula function"):
        Recipe.from_state(state)


def damaged(state):
    """The state with each of its parts in turn removed or replaced."""
    for key in list(state) if isinstance(state, dict) else range(len(state)):
        original = state[key]
        if isinstance(original, dict | list):
            yield from damaged(original)
        for wrong in (None, "text", -7, [], {}):
            state[key] = wrong
            yield
        state[key] = original


def test_a_damaged_state_gives_a_value_error_or_a_matrix():
    design = design_from_formula("g ~ a + f + center(b)", DATA, missing="mean", exposure="t")
    state, refused = full_recipe(design).to_state(), 0
    for _ in damaged(state):
        try:
            recipe = Recipe.from_state(state)
            assert recipe.matrix(DATA[:2])[0].shape == (2, len(recipe.column_names))
        except ValueError:
            refused += 1
    assert refused > 200


def test_the_state_does_not_grow_with_the_rows():
    sizes = [
        len(json.dumps(full_recipe(design_from_formula("y ~ . + bs(a, df=4)", mixed_frame(n))).to_state()))
        for n in (40, 4000)
    ]
    assert sizes[1] < 1.05 * sizes[0]


def test_options_for_new_rows():
    recipe = stored(
        Candidates(
            design_from_formula("y ~ a", DATA, exposure="t", offset=DATA.b, strata="f", var_weights="t")
        ).recipe([])
    )
    new = DATA[DATA.f == "w"]
    options = recipe.row_options(new, offset=new.c)
    np.testing.assert_array_equal(
        [options.offset, options.exposure, options.var_weights], [new.c, new.t, new.t]
    )
    assert set(options.strata) == {2}
    assert recipe.row_options(new[["f"]], offset=0, exposure=1).var_weights is None
    with pytest.raises(ValueError, match="Pass offset="):
        recipe.row_options(new)
    with pytest.raises(ValueError, match="Add the column 't'"):
        recipe.row_options(new[["f"]], offset=0)


def test_a_new_response_is_coded_with_the_training_levels():
    recipe = Candidates(design_from_formula("f ~ a", DATA)).recipe([])
    assert recipe.response({"f": ["w", "v"]}).values.tolist() == [2, 1]
    with pytest.raises(ValueError, match="level 'z'"):
        recipe.response({"f": ["z"]})


@pytest.mark.parametrize("named", [False, True])
def test_array_fits_take_arrays_by_position_and_frames_by_name(named):
    frame = DATA[list("abcd")] if named else DATA[list("abcd")].set_axis(["x1", "x2", "x3", "x4"], axis=1)
    x = frame.to_numpy()
    recipe = stored(Candidates(design_from_arrays(DATA.g, frame if named else x)).recipe([2, 0]))
    for new in (x, x.tolist(), frame.iloc[:, [0, 2]], pd.DataFrame(x)):
        np.testing.assert_array_equal(recipe.matrix(new)[0][:, 1:], x[:, [2, 0]])
    np.testing.assert_array_equal(recipe.matrix(x[3])[0], [[1, x[3, 2], x[3, 0]]])
    assert recipe.response(x[:2], endog=["yes", "no"]).values.tolist() == [1, 0]
    with pytest.raises(ValueError, match="3 columns without names.*fitted on 4"):
        recipe.matrix(x[:, :3])


@pytest.mark.parametrize("term", ["I(a - a.mean())", "I(a / np.std(a))", "pd.qcut(a, 3)"])
def test_a_term_that_looks_at_other_rows_is_pointed_out(term):
    namespace = {"pd": pd, "cube": cube}
    assert (
        "depends on the other rows"
        in design_from_formula(f"y ~ {term}", DATA, namespace=namespace).notes.alerts[0]
    )
    rowwise = "y ~ cube(center(a)) + a.clip(0) + pd.cut(a, [-9, 0, 9])"
    assert design_from_formula(rowwise, DATA, namespace=namespace).notes.alerts == []


def test_an_attribute_of_a_column_runs_again_only_with_consent():
    data = DATA.assign(day=pd.date_range("2000", periods=40, freq="200D"))
    recipe = full_recipe(design_from_formula("y ~ day.dt.year", data))
    assert recipe.functions == {"day.dt.year": eval}
    np.testing.assert_array_equal(stored(recipe, recipe.functions).matrix(data)[0][:, 1], data.day.dt.year)
    with pytest.raises(ValueError, match="is not run"):
        stored(recipe).matrix(data)
