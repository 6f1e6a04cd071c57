import numpy as np
import pytest
from matrix.column_checks import filled
from numpy.testing import assert_allclose
from scipy import sparse

from smisis._core.matrix import as_source, components, without
from smisis._core.matrix.sparse import SparseBlock


def matrix(n=160, p=150):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 2)) @ rng.normal(size=(2, p))
    x[:, ::2] *= rng.random((n, p // 2)) < 0.08
    x[:, 1], x[:, 3], x[:, 4] = 0.1, np.nan, 0
    x[:, 5] += 1e9
    x[[2, 9], 6:8] = np.nan
    return x


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("most_rows_exact", [0, 1000])
def test_they_are_those_of_the_singular_value_decomposition(
    form, most_rows_exact, narrow_blocks, monkeypatch
):
    monkeypatch.setattr(components, "_MOST_ROWS_EXACT", most_rows_exact)
    x = matrix()
    z = np.delete(filled(x), [1, 3, 4, 20, 21], axis=1)
    left, singular, _ = np.linalg.svd((z - z.mean(axis=0)) / z.std(axis=0), full_matrices=False)

    source, shares = without(as_source(form(x)), np.array([20, 21])), np.full(len(x), 1 / len(x))
    found = components.spectrum(source, shares, 2)
    projection, scores = components.projection_on(source, shares, found.vectors)
    assert_allclose([*found.values, found.total], [*singular[:2] ** 2, z.size], rtol=1e-6)
    assert_allclose(np.abs(scores), np.abs(left[:, :2]) * np.sqrt(len(x)), atol=1e-4)
    assert_allclose(components.project(source, projection, impute=True), scores, atol=1e-10)
    holed = np.isnan(components.project(source, projection, impute=False)).any(axis=1)
    assert np.flatnonzero(holed).tolist() == [2, 9]


def test_rare_columns_are_never_written_out(monkeypatch):
    source = as_source(sparse.random(200, 300, 0.02, format="csc", random_state=0))
    monkeypatch.delattr(SparseBlock, "take_raw")
    shares = np.full(200, 1 / 200)
    scores = components.projection_on(source, shares, components.spectrum(source, shares, 3).vectors)[1]
    assert_allclose(scores.T @ scores / 200, np.eye(3), atol=1e-8)
