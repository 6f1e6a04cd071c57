"""The expander and the coding, against patsy on small frames."""

import numpy as np
import patsy
import pytest
from design.samples import design_from_formula, full_matrix, full_recipe, mixed_frame, stored, term_names
from hypothesis import given, settings
from hypothesis import strategies as st

DATA = mixed_frame(n=120).assign(e=np.random.default_rng(5).normal(size=120))
DOT = "(a + b + c + d + f + g + e)"


def expressions(atoms):
    def grow(inner):
        binary = st.tuples(inner, st.sampled_from("++-*:/"), inner)
        return st.one_of(
            binary.map(" ".join),
            binary.map(lambda parts: f"({' '.join(parts)})"),
            st.tuples(inner, st.integers(1, 3)).map(lambda parts: f"({parts[0]})**{parts[1]}"),
        )

    body = st.recursive(st.sampled_from(atoms), grow, max_leaves=5)
    starts, ends = (
        st.sampled_from(["", "0 + ", "-1 + "]),
        st.sampled_from(["", " - 1", " + 0", " + 1", " - 0"]),
    )
    return st.tuples(starts, body, ends).map("".join)


def unordered(name):
    return frozenset(name.split(":"))


def by_patsy(right, data=DATA):
    return patsy.dmatrix(right, data, return_type="dataframe")


def check_recipe(design, ours):
    recipe = stored(full_recipe(design))
    assert recipe.column_names == list(ours.columns)
    np.testing.assert_allclose(recipe.matrix(DATA)[0], ours, rtol=1e-13, atol=1e-13)


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(expressions(["a", "b", "f", "g", "np.exp(c)", "C(f, Sum)", "bs(d, df=3)"]))
def test_written_out_formulas_give_patsys_names_and_values(right):
    design = design_from_formula(f"y ~ {right}", DATA)
    ours, theirs = full_matrix(design), by_patsy(right)
    assert sorted(ours.columns) == sorted(theirs.columns)
    np.testing.assert_allclose(ours[theirs.columns], theirs, rtol=1e-12, atol=1e-12)
    check_recipe(design, ours)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(expressions([".", ".", "a", "f", "g", "np.exp(c)"]))
def test_the_dot_gives_the_terms_and_the_span_of_its_columns_written_out(right):
    written = right.replace("np.", "np@").replace(".", DOT).replace("np@", "np.")
    design = design_from_formula(f"y ~ {right}", DATA)
    ours, theirs = full_matrix(design), by_patsy(written)
    expected = set(map(unordered, theirs.design_info.term_names)) - {unordered("Intercept")}
    assert sorted(map(sorted, map(unordered, term_names(design)))) == sorted(map(sorted, expected))
    assert ours.shape == theirs.shape
    if 0 < ours.shape[1] < len(DATA):
        np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, theirs, rcond=None)[0], theirs, atol=1e-6)
    check_recipe(design, ours)


@pytest.mark.parametrize(
    "right",
    [
        "center(a) + standardize(b) + scale(c, ddof=1)",
        "bs(a, df=5) + cr(b, df=4) + cc(c, df=3, constraints='center')",
        "te(cr(a, df=3), cc(b, df=3), constraints='center')",
        "bs(center(a), knots=[0], degree=2):g",
        "C(f, Treatment('v')) + C(g, Helmert) + C(f, Poly):a + C(f, Diff()):b",
        "C(f, levels=['w', 'u', 'v']) + C(g, [[1], [3]])",
        "I(a>0) + I( a*b+1 ) + np.where(f == 'u', a, 0)",
        "C(np.round(a).astype(int)) + f.str.upper()",
    ],
)
def test_transforms_match_patsy_in_the_fit_and_on_new_rows(right):
    design = design_from_formula(f"y ~ {right}", DATA)
    theirs = by_patsy(right)
    assert sorted(term_names(design)) == sorted(theirs.design_info.term_names[1:])
    np.testing.assert_allclose(full_matrix(design)[theirs.columns], theirs, atol=1e-12)
    recipe = full_recipe(design)
    new = DATA.iloc[[7, 3, 50]]
    expected = patsy.build_design_matrices([theirs.design_info], new, return_type="dataframe")[0]
    np.testing.assert_allclose(recipe.matrix(new)[0], expected[recipe.column_names], atol=1e-12)
    np.testing.assert_array_equal(stored(recipe, recipe.functions).matrix(new)[0], recipe.matrix(new)[0])


def test_booleans_and_integer_levels_are_named_as_patsy_names_them():
    data = DATA.assign(flag=DATA.a > 0, k=np.arange(120) % 3)
    ours = full_matrix(design_from_formula("y ~ flag + C(k) + flag:b", data))
    assert list(ours.columns) == list(by_patsy("flag + C(k) + flag:b", data).columns)
