"""One statement of what a column source must do, against plain NumPy on the full matrix."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def awkward_matrix(n=53, p=41, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    x[:, 1] = 0.1
    x[:, 2] = np.nan
    x[[0, n // 2], 3] = np.nan
    x[:, 4] += 1e9
    x[:, 5] *= 1e-12
    x[:, 6] *= 1e30
    x[1, 7] = np.inf
    x[:, 8] = 0
    x[:, 9:14] *= rng.random((n, 5)) < 0.08
    x[2, 10] = np.nan
    x[3, 11] = -np.inf
    x[:, 14] = rng.standard_cauchy(n)
    x[:, 15] = np.where(np.arange(n) % 3, 0.7, np.nan)
    x[:, 16] = np.where(np.arange(n) == 1, np.nan, 0)
    return x


def filled(x):
    x = np.array(x, dtype=float)
    for column in x.T:
        seen = column[np.isfinite(column)]
        column[np.isnan(column)] = 0 if not len(seen) else seen[0] + (seen - seen[0]).mean()
    return x


def check_audit(source, x):
    holes, audit = np.isnan(x), source.audit()
    infinite = np.isinf(x).any(axis=0)
    single = np.array([len(set(column[~np.isnan(column)])) == 1 for column in x.T])
    assert_array_equal(audit.constant, np.flatnonzero(single & ~infinite))
    assert_array_equal(audit.empty, np.flatnonzero(holes.all(axis=0)))
    assert_array_equal(audit.incomplete, np.flatnonzero(holes.any(axis=0) & ~holes.all(axis=0)))
    assert_array_equal(audit.infinite, np.flatnonzero(infinite))
    assert_array_equal(source.incomplete_rows(audit.incomplete), holes[:, audit.incomplete].any(axis=1))


def check_sums(source, x, n_vectors=5):
    """`x` has its holes filled. Only what no shift or rescaling of a column changes is compared."""
    rng = np.random.default_rng(1)
    n, p = x.shape
    weights = rng.random((2, n)) + 0.1
    vectors = np.vstack([rng.standard_normal((n_vectors, n)), weights])
    vectors[:-2] -= vectors[:-2].mean(axis=1, keepdims=True)
    finite = np.isfinite(x).all(axis=0)
    for may_shift in (True, False):

        def task(block, may_shift=may_shift):
            last = block.take(np.array([block.stop - block.start - 1]))
            sums = block.products(vectors, weights, may_shift=may_shift)
            return block.start, block.stop, last, *sums, block.bulk_share()

        starts, stops, lasts, *rest = zip(*source.map_blocks(task), strict=True)
        sums, squares, shares = (np.concatenate(parts, axis=-1).astype(float) for parts in rest)
        assert (*starts, p) == (0, *stops)
        assert_allclose(np.vstack(lasts), x.T[np.array(stops) - 1], rtol=1e-12)
        assert shares.shape == (p,) and ((shares >= 0) & (shares <= 1)).all()
        assert np.isfinite(sums).all() and np.isfinite(squares).all()

        z = np.where(finite, x, 0)
        z = z - z[0] if may_shift else z
        varies = z.any(axis=0)
        assert not sums[:, finite & ~varies].any() and not squares[:, finite & ~varies].any()
        z = z[:, varies] / np.abs(z[:, varies]).max(axis=0)
        scores = []
        for linear, square in (sums[:, varies], squares[:, varies]), (vectors @ z, weights @ z**2):
            spread = square - may_shift * linear[-2:] ** 2 / weights.sum(axis=1, keepdims=True)
            scores.append(linear[:-2, None] / np.sqrt(spread))
        assert_allclose(*scores, atol=5e-4, rtol=5e-4)


def check_source(source, x):
    x = np.array(x, dtype=float)
    rng = np.random.default_rng(2)
    rows = rng.integers(len(x), size=len(x) - 1)
    again = np.arange(len(rows))[::-1]
    subset = source.select_rows(rows)
    for view, values in (source, x), (subset, x[rows]), (subset.select_rows(again), x[rows][again]):
        assert (view.n_rows, view.n_columns) == values.shape
        check_audit(view, values)
        check_sums(view, filled(values))
        positions = rng.integers(x.shape[1], size=30)
        assert_array_equal(view.take_raw(positions), values.T[positions])
        taken = view.take(positions)
        assert taken.flags.c_contiguous and taken.flags.writeable and taken.dtype == np.float64
        assert_allclose(taken, filled(values).T[positions], rtol=1e-12, atol=1e-300)
        assert view.take(positions[:0]).shape == (0, len(values))
    names = source.names()
    assert names == [source.name(at) for at in range(x.shape[1])]
    assert [source.position(name) for name in names] == list(range(x.shape[1]))
    assert source.position("no such column") is None
