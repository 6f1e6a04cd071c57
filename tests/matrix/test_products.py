import numpy as np
import patsy
import pytest
from matrix.column_checks import check_audit, check_source, check_sums, filled
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from smisis._core.matrix import DenseColumns, PairColumns, ProductColumns, as_source


def factors():
    x = np.random.default_rng(0).standard_normal((45, 14))
    x[:, :3] += [1e9, -1e5, 12]
    x[:, 3:5] *= [1e-12, 1e30]
    x[:, 5:8] = 0.1, 3, 0
    x[:, 8] = x[:, 8] > 0
    x[:, 13] += 1e7
    return x


def all_pairs(x):
    left, right = np.triu_indices(x.shape[1], 1)
    return x[:, left] * x[:, right]


@pytest.mark.parametrize("first", [0, 8])
def test_pairs(first, narrow_blocks):
    x = factors()[:, first : 14 if first == 0 else 13]
    check_source(PairColumns(as_source(x)), all_pairs(x))
    check_sums(PairColumns(as_source(x)), all_pairs(x), n_vectors=40)


def test_pairs_are_patsys():
    x = factors()[:, 8:12]
    matrix = patsy.dmatrix("(a + b + c + d)**2 - 1", dict(zip("abcd", x.T, strict=True)))
    pairs = PairColumns(DenseColumns(x, list("abcd")))
    assert pairs.names() == matrix.design_info.column_names[4:]
    assert_array_equal(pairs.take(np.arange(6)).T, matrix[:, 4:])
    assert pairs.parents(4) == ("b", "d")
    assert [pairs.position(name) for name in ("d:b", "a:a", "a")] == [4, None, None]


def test_names_with_colons():
    pairs = PairColumns(DenseColumns(np.eye(3), ["1:100", "1:200", "x"]))
    assert pairs.position("1:200:x") == 2


def test_holes_are_filled_in_the_factors():
    x = factors()[:, 8:13]
    x[3, 1], x[:, 2] = np.nan, np.nan
    pairs = PairColumns(as_source(x))
    check_audit(pairs, all_pairs(x))
    check_sums(pairs, all_pairs(filled(x)))
    assert_allclose(pairs.take(np.arange(10)).T, all_pairs(filled(x)))
    multiplier = np.r_[np.nan, np.arange(44.0)]
    products = ProductColumns(as_source(x), multiplier, "t")
    check_audit(products, x * multiplier[:, None])
    check_sums(products, filled(x) * filled(multiplier[:, None]))


def test_dummies_that_never_meet_give_exact_zeros():
    x = np.eye(4)[np.arange(40) % 4]
    check_sums(PairColumns(as_source(x)), all_pairs(x))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    "multiplier", [np.arange(45) % 2, 1e8 + np.arange(45), np.linspace(-1, 2, 45) * 1e-20]
)
def test_products(form, multiplier, narrow_blocks):
    x = factors()
    x[1::2, 9] = 0
    products = ProductColumns(as_source(form(x)), multiplier, "dose")
    check_source(products, x * multiplier[:, None])
    assert (products.name(2), products.parents(2)) == ("dose:x3", ("dose", "x3"))


@pytest.mark.parametrize(
    ("multiplier", "message"), [([1, 2], "each of the 3 rows"), ([1, 2, np.inf], "infinite")]
)
def test_bad_multiplier(multiplier, message):
    with pytest.raises(ValueError, match=message):
        ProductColumns(as_source(np.eye(3)), np.array(multiplier), "dose")
