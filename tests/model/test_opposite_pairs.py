import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.special import expit

import smisis
from smisis._core.matrix import as_source
from smisis._core.matrix.sketches import discordant_pairs, sketched_rows

PAIR = ["x12", "x1401"]


def masked(rho=0.98, n=300, p=1500, seed=0):
    """Columns, and a signal of variance 1 that neither of the pair shows alone."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    x[:, 1400] = rho * x[:, 11] + np.sqrt(1 - rho**2) * x[:, 1400]
    return x, (x[:, 11] - np.sign(rho) * x[:, 1400]) / np.sqrt(2 - 2 * abs(rho)), rng


@pytest.mark.parametrize("rho", [0.98, -0.98, 0.9])
def test_the_pair_is_found_beside_an_ordinary_term(rho):
    x, signal, rng = masked(rho)
    model = smisis.ISIS(0.6 * signal + x[:, 0] + rng.normal(size=300), x)
    assert not set(PAIR) & set(model.screen(keep="x1", d=5).ranking.index)
    assert model.fit().selected == ["x1", *PAIR]


@pytest.mark.parametrize("family", ["binomial", "cox", "multinomial"])
def test_other_families(family):
    x, signal, rng = masked()
    y = {
        "binomial": rng.binomial(1, expit(1.5 * signal)),
        "cox": np.column_stack([rng.exponential(np.exp(-0.7 * signal)), rng.random(300) < 0.8]),
        "multinomial": np.digitize(1.5 * signal + rng.logistic(size=300), [-1, 1]),
    }[family]
    assert smisis.ISIS(y, x, family).fit().selected == PAIR


def test_splitting_variants_find_it_and_the_published_procedure_does_not_look():
    x, signal, rng = masked(0.995)
    model = smisis.ISIS(0.7 * signal + rng.normal(size=300), x)
    assert model.fit(variant="var2", rng=0).selected == PAIR
    assert not set(PAIR) & set(model.fit(preset="paper", max_iter=2).screened)


def test_near_copies_are_not_recruited_as_pairs_by_chance():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(200, 100)), 10, axis=1) + 0.2 * rng.normal(size=(200, 1000))
    results = smisis.ISIS(rng.normal(size=200), x).fit(step=1)
    assert results.selected == [] and set(results.history["recruited"].map(len)) == {1}


def in_chunks(values):
    return pytest.importorskip("dask.array").from_array(values, (-1, 17))


@pytest.mark.parametrize("holder", [np.asarray, np.asfortranarray, sparse.csc_array, in_chunks])
@pytest.mark.parametrize("n", [50, 300])
def test_a_sketch_holds_which_rows_lie_above_the_mean(holder, n):
    x = np.random.default_rng(0).choice([-2, 0, 0, 0, 1, 1, np.nan], (n + 1, 40))
    rows = sketched_rows(np.arange(n))
    source = as_source(holder(x)).select_rows(np.arange(1, n + 1))
    words = np.concatenate(list(source.map_blocks(lambda block: block.sketch(rows))), axis=1)
    bits = np.unpackbits(np.ascontiguousarray(words.T).view(np.uint8), axis=1, bitorder="little")
    assert_array_equal(bits.T, (x[1:] > np.nanmean(x[1:], axis=0))[rows])


def test_close_sketches_with_unlike_scores_are_paired():
    rng = np.random.default_rng(0)
    sketches, z = rng.integers(2**64, size=(2, 5000), dtype=np.uint64), rng.normal(size=5000) / 4
    flips = np.uint64(0b1001_0000_0001)
    sketches[:, [4000, 4100, 4200]] = sketches[:, [10, 20, 30]] ^ flips
    sketches[:, 4100] = ~sketches[:, 4100]
    z[[10, 4000, 20, 4100, 30, 4200]] = [1, -1, 1, 1, 1, 1]
    assert sorted(discordant_pairs(sketches, z, 5.0, 8).tolist()) == [[10, 4000], [20, 4100]]
