"""Frames as people have them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from design.samples import (
    design_from_arrays,
    design_from_formula,
    full_matrix,
    full_recipe,
    mixed_frame,
    numeric_frame,
    stored,
    term_names,
)

from smisis._core.search import Candidates

ODD_NAMES = [
    "HLA-DRB1",
    "1007_s_at",
    "% white",
    "class",
    "lambda",
    7,
    "年齢",
    "µg",
    "C",
    "I",
    "Q",
    "np",
    "Intercept",
    "a:b",
    "it's",
    'say "x"',
    "a.b",
    "=1+1",
    "<b>x</b> & 50%_a",
    "back\\slash",
    "",
    ".",
]


def said(design):
    return " ".join(design.notes.texts)


def test_any_name_is_a_term_under_the_dot_in_q_and_in_keep():
    data = numeric_frame(p=len(ODD_NAMES)).set_axis(["y", *ODD_NAMES], axis=1)
    names = list(map(str, ODD_NAMES))
    for right in (".", " + ".join(f"Q({name!r})" for name in ODD_NAMES)):
        design = design_from_formula(f"y ~ {right}", data)
        assert term_names(design) == names
        recipe = stored(full_recipe(design))
        assert len(set(recipe.column_names)) == len(names) + 1
        np.testing.assert_array_equal(recipe.matrix(data)[0][:, 1:], data.iloc[:, 1:])
    assert [term.name for term in design_from_formula("y ~ .", data, keep=ODD_NAMES).kept] == names


@pytest.mark.parametrize("name", ["class", "HLA-DRB1", "blood pressure", "Sepal.Length", 0])
def test_the_response_may_have_any_name(name):
    design = design_from_formula(f"{name} ~ .", numeric_frame().rename(columns={"y": name}))
    assert design.response.name == str(name)
    assert Candidates(design).n_candidates == 4


def test_columns_and_variables_do_not_hide_the_formula_functions():
    data = mixed_frame().rename(columns={"a": "C", "b": "I", "c": "Q", "d": "np"}).assign(**{"µg": 1.5})
    namespace = {"C": 3, "I": print, "Q": None, "np": "text", "center": 0.5}
    formula = "y ~ C(g) + I(C * I) + np.exp(Q('Q')) + center(np) + I(µg * C)"
    matrix = full_matrix(design_from_formula(formula, data, namespace=namespace))
    expected = [data.g == "yes", data.C * data.I, np.exp(data.Q), data.np - data.np.mean(), 1.5 * data.C]
    np.testing.assert_allclose(matrix.iloc[:, 1:].T, expected)


@pytest.mark.parametrize("names", [["y", "a", "a"], ["y", 1, "1"]])
def test_duplicate_names_are_refused(names):
    with pytest.raises(ValueError, match=f"Duplicate column names.*'{names[2]}'"):
        design_from_formula("y ~ .", numeric_frame(p=2).set_axis(names, axis=1))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("wieght ~ .", {}),
        ("y ~ wieght", {}),
        ("y ~ . - Weight", {}),
        ("y ~ np.log(wieght)", {}),
        ("y ~ Q('wieght')", {}),
        ("y ~ C(wieght)", {}),
        ("y ~ .", {"keep": "wieght"}),
        ("y ~ .", {"offset": "wieght"}),
    ],
)
def test_a_misspelt_name_gets_the_nearest(formula, options):
    with pytest.raises(ValueError, match="Did you mean 'weight'"):
        design_from_formula(formula, numeric_frame().rename(columns={"x1": "weight"}), **options)


def test_a_missing_column_is_not_taken_for_a_python_builtin():
    with pytest.raises(ValueError, match="no column 'id'"):
        design_from_formula("y ~ . - id", numeric_frame())
    with pytest.raises(ValueError, match="no column 'type'"):
        design_from_formula("y ~ np.log(type)", numeric_frame())


def counts_frame():
    frame = mixed_frame()
    frame[list("abcd")] = (frame[list("abcd")] * 30).round()
    return frame.assign(e=(frame.a > 0).astype(float))


FORMS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "narrow": lambda frame: frame.astype(
        {"a": "int8", "b": "float32", "c": "int64", "d": "float16", "e": bool}
    ),
    "flags": lambda frame: frame.astype({"e": "boolean"}),
    "categorical": lambda frame: frame.astype({"f": pd.CategoricalDtype(list("tuvwx")), "g": "category"}),
    "objects": lambda frame: frame.astype(object).assign(b=[Decimal(value) for value in frame.b]),
    "sparse": lambda frame: frame.astype({"e": pd.SparseDtype(float, 0.0)}),
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "polars enum": lambda frame: pl.DataFrame(frame.to_dict("list")).cast(
        {"f": pl.Enum(list("uvw")), "a": pl.Int8}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_column_type_and_container_gives_the_clean_design(form):
    clean, formula = counts_frame(), "y ~ . + I(a**2) + g:b + I(f == 'u'):c"
    expected = full_matrix(design_from_formula(formula, clean))
    design = design_from_formula(formula, FORMS[form](clean))
    pd.testing.assert_frame_equal(full_matrix(design), expected)
    assert design.notes.texts == []
    np.testing.assert_array_equal(full_recipe(design).matrix(FORMS[form](clean))[0], expected)


@pytest.mark.parametrize("form", ["nullable", "arrow", "flags", "categorical", "dict"])
def test_every_kind_of_missing_value_drops_its_row(form):
    data = counts_frame()
    data.loc[1, "a"] = data.loc[2, "f"] = data.loc[3, "e"] = data.loc[4, "y"] = np.nan
    formula = "y ~ . + I(a > 0) + I(f == 'u')"
    expected = full_matrix(design_from_formula(formula, data.dropna()))
    pd.testing.assert_frame_equal(full_matrix(design_from_formula(formula, FORMS[form](data))), expected)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"s{i % 7}" for i in range(40)]),
        pd.date_range("2020", periods=40),
        pd.MultiIndex.from_product([list("ab"), range(20)]),
    ],
)
def test_any_index_is_kept(index):
    data = mixed_frame().set_axis(index)
    data.iloc[3, 1] = np.nan
    design = design_from_formula("y ~ . + center(b)", data, offset=data.c)
    assert design.index.equals(index.delete(3))
    assert design.used_rows.tolist() == [0, 1, 2, *range(4, 40)]
    assert full_recipe(design).matrix(data)[1].equals(index)


def test_dropped_rows_are_counted_and_transforms_are_fitted_on_the_rest():
    data = mixed_frame()
    data.loc[0, "a"] = data.loc[1, "y"] = data.loc[2, "d"] = np.nan
    data.loc[2, "f"] = "only here"
    formula = "y ~ center(a) + bs(b, df=4) + f + d"
    design = design_from_formula(formula, data)
    assert design.n_dropped == 3
    assert "3 of 40 rows" in said(design)
    assert not design.notes.alerts
    pd.testing.assert_frame_equal(
        full_matrix(design), full_matrix(design_from_formula(formula, data.dropna()))
    )


def test_missing_values_in_columns_that_are_not_used_cost_nothing():
    data = mixed_frame()
    data.loc[:9, "a"] = np.nan
    assert design_from_formula("y ~ . - a", data).n_dropped == 0
    assert design_from_formula("y ~ np.nan_to_num(a)", data).n_dropped == 0


def test_scattered_missing_values_point_to_imputation():
    data = numeric_frame(p=2000)
    data.iloc[:10, 5] = np.nan
    assert 'missing="mean"' in design_from_formula("y ~ .", data).notes.alerts[0]
    data = data.mask(np.random.default_rng(1).random(data.shape) < 0.01).assign(y=data.y)
    with pytest.raises(ValueError, match='40 of 40 rows.*missing="mean"'):
        design_from_formula("y ~ .", data)
    design = design_from_formula("y ~ .", data, missing="mean")
    np.testing.assert_allclose(design.source.take(np.arange(2000)).T, data.fillna(data.mean()).iloc[:, 1:])
    assert "replaced by the mean" in said(design)


def test_imputation_is_the_same_in_the_fit_and_on_new_rows():
    data = mixed_frame()
    data.loc[0, "a"] = data.loc[1, "g"] = data.loc[2, "b"] = data.loc[3, "f"] = data.loc[4, "y"] = np.nan
    design = design_from_formula("y ~ .**2 + cr(a, df=3)", data, missing="mean")
    matrix, used = full_matrix(design), data.drop(4)
    assert matrix.loc[0, "a:c"] == pytest.approx(used.a.mean() * data.c[0])
    assert matrix.loc[1, "g[T.yes]"] == pytest.approx((used.g.dropna() == "yes").mean())
    np.testing.assert_allclose(stored(full_recipe(design)).matrix(used)[0], matrix, atol=1e-14)


@pytest.mark.parametrize("column", ["y", "b", "f"])
def test_raise_names_the_column_and_the_row(column):
    data = mixed_frame().rename(index="r{}".format)
    data.loc["r5", column] = np.nan
    with pytest.raises(ValueError, match=f"'{column}' is missing in row 'r5'"):
        design_from_formula("y ~ .", data, missing="raise")


@pytest.mark.parametrize(("column", "right"), [("y", "."), ("b", "."), ("b", "b:c"), ("b", "I(2 * b)")])
def test_infinities_are_named(column, right):
    data = mixed_frame()
    data.loc[6, column] = -np.inf
    with pytest.raises(ValueError, match=f"{column}.*infinite in row 6"):
        design_from_formula(f"y ~ {right}", data)


def test_constant_and_empty_columns_are_set_aside_and_listed():
    data = mixed_frame().assign(one=1.0, same="x", void=np.nan, nothing=None)
    design = design_from_formula("y ~ . + np.log(void)", data)
    reasons = {
        "one": "constant",
        "same": "constant",
        "void": "empty",
        "nothing": "empty",
        "np.log(void)": "empty",
    }
    assert design.set_aside == reasons
    assert (design.n_dropped, Candidates(design).n_candidates) == (0, 6)
    assert all(repr(name) in said(design) for name in reasons)


def test_large_offsets_and_tiny_scales_arrive_untouched():
    data = numeric_frame().astype({"x3": "float32"})
    data = data.assign(x1=1e9 + data.x1, x2=1e-12 * data.x2, x4=2**40 + np.arange(40))
    np.testing.assert_array_equal(
        full_matrix(design_from_formula("y ~ .", data)).iloc[:, 1:], data.iloc[:, 1:]
    )


TROUBLESOME = {
    "identifier": [[f"s{i}" for i in range(40)], [f"{i:03}" for i in range(40)], pd.Categorical(range(40))],
    "date": [
        pd.date_range("2020", periods=40),
        [f"2020-01-{i % 9 + 1:02}" for i in range(40)],
        [f"{i % 9 + 1}/3/2021" for i in range(40)],
        pd.date_range("2020", periods=40).date,
    ],
    "too many levels": [[f"s{i % 30}" for i in range(40)]],
    "numbers mixed with text": [
        ["<0.5", *(str(i / 7) for i in range(39))],
        [f"{i % 20},5" for i in range(40)],
    ],
    "unsupported type": [[[1, 2]] * 40, np.arange(40) * 1j],
}


@pytest.mark.parametrize(
    ("reason", "values"), [(key, one) for key, all in TROUBLESOME.items() for one in all]
)
def test_text_never_becomes_many_dummies_in_silence(reason, values):
    data = numeric_frame().assign(odd=values)
    design = design_from_formula("y ~ .", data)
    assert design.set_aside == {"odd": reason}
    assert "'odd'" in said(design)
    assert Candidates(design).n_candidates == 4
    assert design_from_formula("y ~ .**2 - odd", data).notes.texts == []
    if reason != "too many levels":
        with pytest.raises(ValueError, match=reason):
            design_from_formula("y ~ odd", data)


@pytest.mark.parametrize("right", [".", "x1 + x2", "x1:x2"])
def test_numbers_stored_as_text_are_read_as_numbers(right):
    clean = numeric_frame()
    clean.loc[3, "x1"] = np.nan
    data = clean.assign(x1=[repr(value) if value == value else " N/A" for value in clean.x1])
    design = design_from_formula(f"y ~ {right}", data)
    pd.testing.assert_frame_equal(
        full_matrix(design), full_matrix(design_from_formula(f"y ~ {right}", clean))
    )
    assert "'x1'" in design.notes.alerts[0]
    np.testing.assert_array_equal(full_recipe(design).matrix(data)[0], full_recipe(design).matrix(clean)[0])


def test_a_few_codes_stored_as_text_are_a_factor():
    design = design_from_formula("y ~ .", numeric_frame().assign(batch=np.resize(["1", "2", "3"], 40)))
    assert design.terms.built[0].term.column_names == ("batch[T.2]", "batch[T.3]")


def test_labels_that_differ_by_case_or_spaces_are_pointed_out():
    data = mixed_frame()
    data.loc[0, "g"] = "Yes "
    assert "'Yes '" in design_from_formula("y ~ .", data).notes.alerts[0]
    assert "'Yes '" in design_from_formula("g ~ .", data).notes.alerts[0]


@pytest.mark.parametrize(
    ("left", "leak"),
    [
        ("y", lambda d: d.y),
        ("y", lambda d: (3 - 2 * d.y).astype("float32")),
        ("g", lambda d: d.g == "no"),
        ("g", lambda d: d.g.str.upper()),
        ("f", lambda d: d.f.map({"u": "z", "v": "a", "w": "m"})),
    ],
)
def test_a_copy_of_the_response_is_pointed_out(left, leak):
    data = mixed_frame()
    assert design_from_formula(f"{left} ~ .", data.assign(near=data.y + 0.01 * data.a)).notes.alerts == []
    assert (
        design_from_formula(f"{left} ~ .", data.assign(leak=leak(data)))
        .notes.alerts[0]
        .startswith("'leak' copies")
    )


def test_a_copy_of_the_response_is_found_in_an_array():
    x = np.random.default_rng(0).integers(2, size=(60, 3000))
    assert design_from_arrays(x[:, 1234], x).notes.alerts[0].startswith("'x1235' copies")


@pytest.mark.parametrize("place", [0, 300, 600])
def test_floats_in_one_block_are_not_copied(place):
    values = np.random.default_rng(0).normal(size=(20, 600))
    data = pd.DataFrame(values, copy=False)
    data.insert(place, "y", np.arange(20) % 2)
    design = design_from_formula("y ~ .", data)
    assert design.source.names() == list(map(str, range(600)))
    values[0] = 99.0
    assert (design.source.take(np.arange(600))[:, 0] == 99).all()


def test_views_and_copies_keep_the_frames_order():
    data = numeric_frame(n=15, p=900)
    data.insert(400, "count", np.arange(15))
    shuffled = pd.concat([data.iloc[:, 500:], data.iloc[:, :500]], axis=1)
    for frame in (data, shuffled, data.iloc[:, ::-1], data.iloc[::2]):
        expected = frame.drop(columns=["y", "x7", "x650"]).astype(float)
        matrix = full_matrix(design_from_formula("y ~ . - x7 - x650", frame))
        pd.testing.assert_frame_equal(matrix.iloc[:, 1:], expected)


def test_the_data_is_never_altered():
    def spoil(column):
        column.iloc[:] = np.arange(len(column), dtype=float)
        return column

    data = mixed_frame().rename(columns={"d": 4})
    data.loc[0, "a"] = np.nan
    before = data.copy()
    design = design_from_formula(
        "y ~ . + spoil(b) + standardize(c)", data, missing="mean", namespace={"spoil": spoil}
    )
    full_recipe(design).matrix(data)
    pd.testing.assert_frame_equal(data, before)
