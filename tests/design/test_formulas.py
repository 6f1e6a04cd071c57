"""The dot, keep, responses, options for rows, and the limits."""

import tracemalloc

import numpy as np
import pandas as pd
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

DATA = mixed_frame().assign(t=np.arange(1.0, 41), k=np.arange(40) % 2)


def test_the_dot_leaves_out_what_the_response_and_the_options_use():
    design = design_from_formula("np.exp(y) ~ . - d", DATA, offset="a", exposure="t", strata="f", keep="C(k)")
    assert term_names(design) == ["b", "c", "g"]
    assert design.rows.strata_levels == ("u", "v", "w")
    np.testing.assert_array_equal(np.array(list("uvw"))[design.rows.strata], DATA.f)
    np.testing.assert_array_equal(design.rows.exposure, DATA.t)


def test_terms_are_found_by_id_and_by_name():
    design = design_from_formula("y ~ a + Q('b') + f + np.exp(c):g", DATA)
    assert [Candidates(design).find(name) for name in ("a", "b", "f", "np.exp(c):g")] == [0, 1, 2, 3]
    assert Candidates(design).parents(3) == ("np.exp(c)", "g")
    assert Candidates(design).recipe([2, 0]).column_names == ["Intercept", "f[T.v]", "f[T.w]", "a"]
    assert Candidates(design).find("np.exp(c):h") is None


def test_a_kept_term_with_missing_values_drops_rows_at_the_start_and_is_refused_later():
    data = DATA.assign(b=DATA.b.mask(DATA.index == 4))
    assert design_from_formula("y ~ a", data, keep="b").n_dropped == 1
    with pytest.raises(ValueError, match="'b' is missing in row 4"):
        design_from_formula("y ~ a", data).changed(keep="b")


def test_without_an_intercept_the_kept_factor_takes_every_level():
    design = design_from_formula("y ~ f + g - 1", DATA, keep="g")
    assert list(full_matrix(design).columns) == ["g[no]", "g[yes]", "f[T.v]", "f[T.w]"]


@pytest.mark.parametrize("right", ["f", "f - 1"])
def test_an_absorbed_intercept_still_costs_a_factor_a_level(right):
    design = design_from_formula(f"Surv(t, k) ~ {right}", DATA, absorb_intercept=True)
    assert full_recipe(design).column_names == ["f[T.v]", "f[T.w]"]


def test_pairs_and_products_of_a_wide_frame_are_never_built():
    data = numeric_frame(n=20, p=3000).assign(arm=np.resize(["a", "b"], 20), one=1.0)
    design = design_from_formula("y ~ .**2", data)
    assert Candidates(design).n_candidates == 3001 * 3002 // 2
    assert [one.term.name for one in design.terms.built] == ["arm"]
    ids = [Candidates(design).find("x7:x2999"), Candidates(design).find("arm:x5")]
    assert [Candidates(design).parents(at) for at in ids] == [("x7", "x2999"), ("arm", "x5")]
    recipe = stored(Candidates(design).recipe(ids))
    assert recipe.column_names == ["Intercept", "x7:x2999", "arm[T.b]:x5"]
    expected = np.array([data.x7 * data.x2999, (data.arm == "b") * data.x5])
    np.testing.assert_array_equal(design.source.take(np.array(ids)), expected)
    np.testing.assert_array_equal(recipe.matrix(data[["x5", "x7", "x2999", "arm"]])[0][:, 1:].T, expected)
    assert Candidates(design_from_formula("y ~ . + arm:.", data)).n_candidates == 6001


def test_an_interaction_is_told_from_a_column_of_the_same_name():
    design = design_from_formula("y ~ Q('a:b') + a:b", DATA.rename(columns={"c": "a:b"}))
    np.testing.assert_array_equal(Candidates(design).term(Candidates(design).find("a:b")).values[0], DATA.c)
    assert len(set(term_names(design))) == 2


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (DATA.g, ("no", "yes")),
        (DATA.g == "yes", (False, True)),
        (pd.Categorical(DATA.g, ["yes", "?", "no"]), ("yes", "no")),
        (DATA.k.astype("category"), (0, 1)),
        (DATA.k.astype(str), ("0", "1")),
    ],
)
def test_labels_keep_their_type_and_order(values, levels):
    data = DATA.assign(y=values)
    design = design_from_formula("y ~ a", data)
    for response in (design.response, stored(Candidates(design).recipe([])).response(data)):
        assert repr(response.levels) == repr(levels)
        assert [levels[int(at)] for at in response.values] == list(values)


def test_trials_and_survival():
    trials = design_from_formula("k + I(t - 1) ~ .", DATA)
    assert (trials.response.kind, trials.n_dropped) == ("trials", 1)
    np.testing.assert_array_equal(trials.response.values, np.c_[DATA.k, DATA.t - 1][1:])
    for event in ("k", "k == 1", "event=k + 1"):
        response = design_from_formula(f"Surv(t, {event}) ~ .", DATA).response
        assert response.kind == "survival"
        np.testing.assert_array_equal(response.values, DATA[["t", "k"]])


def test_a_missing_status_is_not_read_as_censored():
    assert (
        design_from_formula("Surv(t, g == 'yes') ~ a", DATA.assign(g=DATA.g.mask(DATA.index < 2))).n_dropped
        == 2
    )


def test_series_are_aligned_and_rows_of_weight_zero_dropped():
    design = design_from_formula("y ~ a", DATA, offset=DATA.b[::-1], freq_weights=list(DATA.k))
    np.testing.assert_array_equal(design.rows.offset, DATA.b[1::2])
    assert design.notes.texts == ["Dropped 20 rows of weight zero."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offset": np.ones(39)}, "offset must have one value for each of the 40 rows"),
        ({"offset": DATA.a.set_axis(range(1, 41))}, "its index lacks 0"),
        ({"offset": "f"}, "must hold numbers"),
        ({"offset": np.full(40, np.inf)}, "infinite in row 0"),
        ({"exposure": "k"}, "exposure must be positive.*row 0"),
        ({"var_weights": "a"}, "var_weights cannot be negative"),
        ({"freq_weights": np.zeros(40)}, "weight zero"),
        ({"missing": "none"}, "missing must be"),
        ({"keep": "."}, "cannot hold a dot"),
        ({"keep": "C(t) + a"}, "40 columns, too many .* 40 rows"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        design_from_formula("y ~ b", DATA, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "one ~"),
        ("~ a", "one ~"),
        ("y ~ a ~ b", "one ~"),
        ("y ~ a +", "lacks a term"),
        ("y ~ (a", "lacks a term"),
        ("y ~ a)", "lacks a term"),
        ("y ~ np.log(a", "closing"),
        ("y ~ Q('a)", "quotation"),
        ("y ~ a b", "neither a column"),
        ("y ~ .^2", r"\*\* rather than"),
        ("y ~ I(a^2)", r"\*\* rather than"),
        ("y ~ a**b", "whole number"),
        ("y ~ 2", "not a term"),
        ("y ~ 1:a", "intercept"),
        ("y ~ -a", "minus"),
        ("y ~ log(t)", "np.log"),
        ("y ~ np.lg(t)", "no 'lg' in np"),
        ("y ~ np.log(f)", "Text or labels are in 'f'"),
        ("y ~ np.mean(a)", "one value for each"),
        ("y ~ bs(a)", "df or knots"),
        ("y ~ C(f, Treatment('z'))", "contrast"),
        ("y ~ C(f, levels=['u'])", "level"),
        ("y ~ Surv(t, k)", "left"),
        ("a * b ~ c", "response"),
        (". ~ a", "response"),
        ("cbind(k, t) ~ a", "several responses, or `successes"),
        ("Surv(t) ~ a", "form Surv"),
        ("Surv(a, k) ~ b", "negative"),
        ("Surv(t, t) ~ a", "event is 1"),
        ("Surv(t, g) ~ a", "which label"),
        ("a + t ~ b", "negative"),
        ("y ~ a # note", "comment"),
        ("y ~ 2.5", "no column"),
    ],
)
def test_bad_formulas_get_a_clear_error(formula, message):
    with pytest.raises(ValueError, match=message):
        design_from_formula(formula, DATA)


def test_data_that_is_no_frame_gets_a_remedy():
    with pytest.raises(TypeError, match="read_table"):
        design_from_formula("y ~ .", "data.csv")
    with pytest.raises(ValueError, match="same length"):
        design_from_formula("y ~ .", {"y": [1, 2, 3], "x": [1, 2]})
    with pytest.raises(ValueError, match="at least 3 rows"):
        design_from_formula("y ~ .", DATA.iloc[:2])


def test_thousands_of_terms_may_be_written_out():
    data = numeric_frame(n=10, p=5000)
    design = design_from_formula("y ~ " + " +\n ".join(data.columns[1:]), data)
    assert (design.source.n_columns, design.terms.built) == (5000, [])


WIDE = numeric_frame(n=12, p=21_000).assign(f=list("uvw") * 4)
TALL = pd.DataFrame({"y": np.arange(200_000.0), **{name: np.arange(200_000) % 999 for name in "jk"}})


@pytest.mark.parametrize(
    ("formula", "data", "what"),
    [
        pytest.param("y ~ a" + " + a" * 500_000, DATA, "Characters in the formula", id="length"),
        pytest.param("y ~ " + "(" * 60 + "a" + ")" * 60, DATA, "nesting", id="brackets"),
        pytest.param("y ~ " + "I(" * 60 + "a" + ")" * 60, DATA, "nesting", id="calls"),
        pytest.param("y ~ I(a" + "+a" * 2000 + ")", DATA, "Operations nested", id="operations"),
        pytest.param("y ~ I(a" + " + a" * 3000 + ")", DATA, "Characters in one expression", id="expression"),
        pytest.param(f"y ~ ({'+'.join(WIDE.columns[1:500])})**2", WIDE, "expanded formula", id="terms"),
        pytest.param("y ~ .**3", WIDE, "written out", id="triples"),
        pytest.param("y ~ . + f:.", WIDE, "Terms to build", id="products"),
        pytest.param(
            "y ~ " + ":".join(f"I(a > {i / 9})" for i in range(9)), DATA, "Factors with levels", id="factors"
        ),
        pytest.param("y ~ bs(a, df=10**9)", DATA, "df", id="knots"),
        pytest.param("y ~ C(j + 999 * (y % 2))", TALL, "Levels of", id="levels"),
        pytest.param("y ~ C(j):C(k)", TALL, "Columns in the term", id="columns"),
        pytest.param("y ~ C(j) + C(k)", TALL, "Bytes needed", id="memory"),
    ],
)
def test_past_a_limit_the_formula_is_refused_before_allocating(formula, data, what):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{what}.*past the limit"):
            design_from_formula(formula, data)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_arrays_get_an_intercept_and_lose_an_added_constant():
    x = np.c_[np.ones(40), DATA[["a", "b"]]]
    design = design_from_arrays(DATA.y.set_axis(range(100, 140)), x, keep="x3")
    assert list(full_matrix(design).columns) == ["Intercept", "x3", "x2"]
    assert (design.set_aside, design.notes.alerts, design.formula, design.index[0]) == (
        {"x1": "constant"},
        [],
        None,
        100,
    )


def test_a_frame_as_exog_is_the_dot():
    named = DATA.rename(index="s{}".format)
    ours = design_from_arrays(named.y[::-1], named.drop(columns="y"))
    pd.testing.assert_frame_equal(full_matrix(ours), full_matrix(design_from_formula("y ~ .", named)))
    np.testing.assert_array_equal(ours.response.values, DATA.y)


def test_kinds_of_endog():
    x, pair = DATA[["a", "b"]].to_numpy(), DATA[["t", "k"]]
    assert design_from_arrays(pair.to_numpy(), x).response.kind == "trials"
    assert design_from_arrays(DATA[["y"]].to_numpy(), DATA.a).response.values.shape == (40,)
    assert design_from_arrays(list(DATA.g), x.tolist()).response.levels == ("no", "yes")
    survival = design_from_arrays(pair, x, survival=True)
    assert (survival.response.name, survival.intercept) == ("Surv(t, k)", False)
    with pytest.raises(ValueError, match="time and event"):
        design_from_arrays(DATA.t, x, survival=True)
    with pytest.raises(ValueError, match="one value for each of the 40 rows"):
        design_from_arrays(DATA.y[:30], x)
    with pytest.raises(ValueError, match="'x2' is missing in row 0"):
        design_from_arrays(DATA.y, x * [1, np.nan] ** (np.arange(40)[:, None] == 0))


def test_beside_an_array_options_are_aligned_with_endog():
    design = design_from_arrays(DATA.y, DATA[["a"]].to_numpy(), offset=DATA.b[::-1])
    np.testing.assert_array_equal(design.rows.offset, DATA.b)


def test_an_integer_option_is_a_columns_label():
    design = design_from_formula("y ~ .", DATA[["y", "a", "t"]].rename(columns={"t": 7}), var_weights=7)
    np.testing.assert_array_equal(design.rows.var_weights, DATA.t)
    assert term_names(design) == ["a"]


def test_subtracting_a_term_that_is_not_there_is_pointed_out():
    assert "'C(f)' removed nothing" in design_from_formula("y ~ . - C(f)", DATA).notes.alerts[0]
    assert design_from_formula("y ~ a * C(f) - C(f) + I(b) - I(b)", DATA).notes.alerts == []
