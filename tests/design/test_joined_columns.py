"""A frame with a column source beside it."""

import numpy as np
import pandas as pd
import pytest
from design.samples import design_from_formula, full_matrix, full_recipe, mixed_frame, stored, term_names

from smisis._core.matrix import DenseColumns

PHENO = mixed_frame()[["y", "a", "g"]]
GENES = np.random.default_rng(1).normal(size=(40, 5))
NAMES = [f"rs{j}" for j in range(5)]
IDS = np.array([f"s{i}" for i in range(40)])
WHOLE = pd.concat([PHENO, pd.DataFrame(GENES, columns=NAMES)], axis=1)
ORDER = np.random.default_rng(2).permutation(40)


def shuffled(ids=IDS):
    return DenseColumns(GENES[ORDER], NAMES, ids[ORDER])


@pytest.mark.parametrize("right", [".", ". - rs1", "rs0 + np.exp(rs2)", ".**2", ". + g:.", ".**3"])
def test_the_design_is_that_of_one_frame(right):
    design = design_from_formula(f"y ~ {right}", PHENO.set_axis(IDS), columns=shuffled(), keep="rs4")
    expected = full_matrix(design_from_formula(f"y ~ {right}", WHOLE.set_axis(IDS), keep="rs4"))
    pd.testing.assert_frame_equal(full_matrix(design), expected)
    recipe = stored(full_recipe(design))
    np.testing.assert_allclose(recipe.matrix(PHENO.set_axis(IDS)[:3], columns=shuffled())[0], expected[:3])
    np.testing.assert_allclose(recipe.matrix(WHOLE)[0], expected)


@pytest.mark.parametrize(("name", "ids"), [("who", IDS), ("IID", np.arange(1, 41))])
def test_ids_may_be_a_column_which_then_leaves_the_dot(name, ids):
    design = design_from_formula("y ~ .", PHENO.assign(**{name: ids}), columns=shuffled(ids.astype(str)))
    assert term_names(design) == ["a", *NAMES, "g"]
    np.testing.assert_array_equal(full_matrix(design)[NAMES], GENES)


def test_row_numbers_are_not_ids():
    source = DenseColumns(GENES, NAMES, np.arange(1, 41).astype(str))
    design = design_from_formula("y ~ .", PHENO, columns=source)
    np.testing.assert_array_equal(full_matrix(design)[NAMES], GENES)
    assert "by position" in design.notes.texts[0]


def test_unmatched_ids_are_reported():
    pheno = PHENO.set_axis(["stranger", *IDS[1:]])
    design = design_from_formula("y ~ .", pheno, columns=shuffled())
    np.testing.assert_array_equal(full_matrix(design)[NAMES], GENES[1:])
    assert "'stranger'" in design.notes.alerts[0]
    assert "'s0'" in design.notes.texts[-1]
    with pytest.raises(ValueError, match="'stranger'"):
        full_recipe(design).matrix(pheno, columns=shuffled())


@pytest.mark.parametrize(
    ("data", "columns", "message"),
    [
        (PHENO, GENES[:30], "40 rows and columns= has 30"),
        (PHENO.rename(index="t{}".format), shuffled(), "No sample id"),
        (PHENO.set_axis(IDS), shuffled(np.resize(IDS[:39], 40)), "repeat: 's0'"),
        (WHOLE, shuffled(), "Duplicate column names across"),
    ],
)
def test_mismatches_are_refused(data, columns, message):
    with pytest.raises(ValueError, match=message):
        design_from_formula("y ~ .", data, columns=columns)


def test_predicting_without_the_source_says_so():
    with pytest.raises(ValueError, match="read it from columns="):
        full_recipe(design_from_formula("y ~ .", PHENO, columns=GENES)).matrix(PHENO)


@pytest.mark.parametrize("right", [".", "a + rs0"])
def test_a_source_of_genotypes_imputes_while_the_frame_drops(right):
    genes, pheno = GENES.copy(), PHENO.copy()
    genes[0, 0] = pheno.loc[1, "a"] = np.nan
    source = DenseColumns(genes, NAMES)
    source.imputes_by_default = True
    design = design_from_formula(f"y ~ {right}", pheno, columns=source)
    assert design.n_dropped == 1
    matrix = full_recipe(design).matrix(pheno, columns=source)[0]
    np.testing.assert_allclose(np.delete(matrix, 1, axis=0), full_matrix(design))
    assert full_matrix(design).loc[0, "rs0"] == pytest.approx(GENES[2:, 0].mean())
    assert np.isnan(matrix[1]).all()


def test_row_numbers_left_by_a_filter_are_not_ids():
    source = DenseColumns(GENES, NAMES, np.arange(1, 41).astype(str))
    with pytest.raises(ValueError, match="35 rows and columns= has 40"):
        design_from_formula("y ~ .", PHENO[5:], columns=source)


@pytest.mark.parametrize("index", [pd.RangeIndex(40), pd.Index(IDS), pd.Index(np.arange(40) * 3)])
def test_two_frames_are_aligned_by_their_index(index):
    pheno, genes = PHENO.set_axis(index), WHOLE[NAMES].set_axis(index)
    for left, right in ((pheno.iloc[ORDER], genes), (pheno, genes.iloc[ORDER]), (pheno[5:], genes)):
        design = design_from_formula("y ~ .", left, columns=right)
        pd.testing.assert_frame_equal(full_matrix(design)[NAMES], genes.loc[left.index])
        np.testing.assert_array_equal(full_recipe(design).matrix(left, columns=right)[0], full_matrix(design))
