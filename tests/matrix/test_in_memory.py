import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matrix.column_checks import awkward_matrix, check_source, check_sums, filled
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from smisis._core.matrix import DenseColumns, JoinedColumns, as_source, without
from smisis._support.threads import workers

FORMS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "part of C": lambda x: np.pad(x, 3, constant_values=np.inf)[3:-3, 3:-3],
    "part of F": lambda x: np.pad(x.T, 3, constant_values=np.nan).copy()[3:-3, 3:-3].T,
    "every other": lambda x: x.repeat(2, axis=1)[:, ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "big-endian": lambda x: x.astype(">f8"),
    "masked": lambda x: np.ma.array(np.where(np.isnan(x), 5, x), mask=np.isnan(x)),
    "frame": pd.DataFrame,
    "nullable frame": lambda x: pd.DataFrame(x).astype("Float64"),
    "sparse frame": lambda x: pd.DataFrame(x).astype(pd.SparseDtype(float, 0)),
    "csc": sparse.csc_array,
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_matrix(form):
    x = awkward_matrix()
    holder = FORMS[form](x)
    check_source(as_source(holder), x)
    assert_array_equal(x, awkward_matrix())


@pytest.mark.parametrize("form", ["C", "F", "csc"])
def test_many_blocks_on_threads(form, narrow_blocks):
    x = awkward_matrix(p=100)
    with workers(3):
        check_source(as_source(FORMS[form](x)), x)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n", [3, 15, 16, 17, 63, 64, 65, 130])
@pytest.mark.parametrize("p", [1, 2, 15, 16, 17, 33])
def test_shapes_around_the_vector_width(n, p, order):
    x = np.random.default_rng(n * p).standard_normal((n, p)).copy(order)
    check_sums(as_source(x), x)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("n", "p", "n_vectors"), [(40_001, 17, 3), (1_001, 700, 210)])
def test_sums_too_large_for_one_piece(n, p, n_vectors, order):
    x = np.random.default_rng(0).standard_normal((n, p)).copy(order)
    check_sums(as_source(x), x, n_vectors)


@pytest.mark.parametrize(("dtype", "order"), [("f4", "F"), ("i1", "C"), ("u1", "F"), ("?", "F"), ("f2", "C")])
def test_small_types(dtype, order):
    x = (np.random.default_rng(0).integers(-3, 4, (40, 20)) * 40).astype(dtype, order=order)
    check_source(as_source(x), x)


@pytest.mark.parametrize("form", ["C", "F", "csc"])
@pytest.mark.parametrize("scale", [1e-200, 1e-72, 1e72, 1e200])
def test_extreme_scales(form, scale):
    x = np.random.default_rng(0).standard_normal((30, 20)) * scale
    check_source(as_source(FORMS[form](x)), x)


def test_an_outlier_in_an_unweighted_row_costs_no_accuracy():
    x = np.random.default_rng(0).standard_normal((400, 1))
    x[0] = 1e9
    weights = np.r_[0.0, np.ones(399)][None]
    ((sums, squares),) = as_source(x).map_blocks(
        lambda block: block.products(weights, weights, may_shift=True)
    )
    assert sums[0, 0] ** 2 / 399 < 0.01 * squares[0, 0]


@pytest.mark.parametrize("holder", [np.ones((1_000, 4_000), np.int8), sparse.eye(20_000, format="csc")])
def test_no_copy_in_double_precision(holder):
    ones = np.ones((1, holder.shape[0]))

    def one_pass():
        list(as_source(holder).map_blocks(lambda block: block.products(ones, ones, may_shift=True)))

    one_pass()
    tracemalloc.start()
    one_pass()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6


@pytest.mark.parametrize("form", ["C", "F", "csc"])
def test_bulk_share(form):
    rng = np.random.default_rng(0)
    shape = (400, 40)

    def shares(x):
        return np.concatenate(
            list(as_source(FORMS[form](x * 1.0)).map_blocks(lambda block: block.bulk_share()))
        )

    assert shares(rng.standard_normal(shape)).min() > 0.9
    assert shares(rng.binomial(2, 0.3, shape)).min() > 0.9
    assert shares(rng.random(shape) < 0.02).min() == 1
    assert 0.1 < np.median(shares(rng.lognormal(size=shape))) < 0.6
    assert np.median(shares(rng.standard_cauchy(shape))) < 0.03
    for bulk in rng.standard_normal(shape), rng.random(shape) < 0.04:
        x = bulk * 1.0
        x[0], x[1] = 1e6, 1e3
        assert shares(x).max() < 1e-5


def test_repeated_sparse_entries_are_summed_in_a_copy():
    matrix = sparse.csc_array((np.array([1.0, 2, 3]), np.array([2, 0, 2]), np.array([0, 3])), shape=(40, 1))
    check_sums(as_source(matrix), matrix.toarray())
    assert matrix.nnz == 3


def test_views(narrow_blocks):
    x = awkward_matrix(p=90)
    names = np.array([f"g{at}" for at in range(90)])
    parts = [DenseColumns(x[:, a:b], names[a:b]) for a, b in [(0, 5), (5, 5), (5, 90)]]
    check_source(JoinedColumns(parts), x)
    dropped = np.r_[0, 1, 7, 20:60, 89]
    view = without(without(JoinedColumns(parts), dropped), np.array([3, 4]))
    kept = np.delete(np.delete(np.arange(90), dropped), [3, 4])
    check_source(view, x[:, kept])
    assert view.names() == names[kept].tolist()
    assert view.position("g7") is None
    assert_allclose(view.means(np.array([1])), filled(x)[0, 3])


def test_default_names_and_ids():
    source = as_source(np.zeros((3, 12)))
    assert [source.position(name) for name in ("x1", "x12", "x13", "x0", "x01")] == [0, 11, None, None, None]
    assert as_source(pd.DataFrame({7: [1, 2]})).sample_ids is None
    named = as_source(pd.DataFrame({7: [1, 2], "b": [True, False]}, index=["u", "v"]))
    assert named.names() == ["7", "b"]
    assert named.select_rows(np.array([1])).sample_ids.tolist() == ["v"]


@pytest.mark.parametrize(
    ("holder", "message"),
    [
        (np.zeros(3), "two dimensions"),
        (np.zeros((0, 3)), "no rows"),
        (np.zeros((2, 2), complex), "real numbers"),
        (pd.DataFrame({"a": [1, 2], "id": ["u", "u"]}), "'id' is"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "named '1'"),
        (sparse.csc_array((np.ones(1), np.array([9]), np.array([0, 1])), shape=(3, 1)), "damaged"),
        ({1, 2}, "from a set"),
    ],
)
def test_refusals(holder, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_source(holder)
