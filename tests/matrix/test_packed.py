"""The kernels for two-bit genotypes, each against plain NumPy."""

import itertools
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import bed_reader
import numpy as np
import pytest
from matrix.column_checks import check_source, filled
from numpy.testing import assert_allclose, assert_array_equal

from smisis._core.matrix import DenseColumns, as_source
from smisis._core.matrix.packed import PackedBlock, PackedRows, pack
from smisis._core.matrix.profile import BULK_SHARE, CENTRE, FLAGS, MEAN, STD, profile_counts
from smisis._core.matrix.sketches import sketched_rows
from smisis._core.matrix.streamed import StreamedColumns


def genotypes(n, p=45, seed=0):
    """From a single carrier to nearly all, with holes; and constant, empty and mostly empty columns."""
    rng = np.random.default_rng(seed)
    frequency = np.resize([0.3, 0.002, 0.998, 0.01, 0.5, 0.9, 0.1], p)
    x = rng.binomial(2, frequency, (n, p)).astype(float)
    x[rng.random((n, p)) < np.resize([0, 0.004, 0.2], p)] = np.nan
    x[:, :5] = 0, 2, np.nan, 1, np.nan
    x[0, 3], x[-2:, 4] = 0, (1, 2)
    return x


@pytest.mark.parametrize("n", [3, 127, 128, 1301])
@pytest.mark.parametrize("rows", ["all", "shuffled", "repeated"])
@pytest.mark.parametrize("may_shift", [True, False])
def test_sums_counts_and_sketches(n, rows, may_shift, monkeypatch):
    monkeypatch.setattr("smisis._core.matrix.packed._CACHED_VALUES", 1)
    rng, stored = np.random.default_rng(n), genotypes(n)
    rows = {"all": None, "shuffled": rng.permutation(n)[1:], "repeated": rng.integers(n, size=2 * n)}[rows]
    x = stored if rows is None else stored[rows]
    block = PackedBlock(pack(stored), 0, PackedRows(n, rows), None)
    assert_array_equal(block.take_raw(np.arange(x.shape[1])), x.T)
    table, whole = block.profile.table, filled(x)
    seen = np.maximum((~np.isnan(x)).sum(axis=0), 1)
    assert_allclose(table[MEAN], whole.mean(axis=0), atol=1e-12)
    assert_allclose(table[STD] ** 2, whole.var(axis=0) * len(x) / seen, atol=1e-12)
    assert n < 1000 or 10 < (block.profile.rare_modes >= 0).sum() < 35

    shift, factor, _ = block.profile.scaling(may_shift)
    z = (whole - shift) * factor
    for n_vectors, n_weights in (1, 1), (8, 2), (11, 9):
        vectors, weights = rng.standard_normal((n_vectors, len(x))), rng.random((n_weights, len(x)))
        sums, squares = block.products(vectors, weights, may_shift=may_shift)
        assert_allclose(sums, vectors @ z, atol=2e-5 * np.sqrt(len(x)))
        assert_allclose(squares, weights @ z**2, rtol=2e-5, atol=1e-9)

    sketched = sketched_rows(np.arange(len(x)))
    bits = np.unpackbits(np.ascontiguousarray(block.sketch(sketched).T).view(np.uint8), 1, bitorder="little")
    assert_array_equal(bits, (x[sketched] > block.profile.cuts()).T)


def test_a_profile_from_counts_is_that_of_the_values():
    counts = np.array([each for each in itertools.product([0, 1, 3, 17, 200], repeat=4) if sum(each)])
    for own, table in zip(counts, profile_counts(counts.T.astype(float, order="C")).T, strict=True):
        halves = np.repeat([0.5, 1.5, 2.5, np.nan], own)  # which are not taken for genotypes
        (expected,) = DenseColumns(halves[:, None]).map_blocks(lambda block: block.profile.table[:, 0])
        expected[[MEAN, CENTRE]] -= 0.5 * own[:3].any()
        rows = [MEAN, CENTRE, STD, BULK_SHARE, FLAGS]
        assert_allclose(table[rows], expected[rows], atol=1e-9, err_msg=str(own))


@pytest.mark.parametrize("other", [-1, 0.5, 3, 256, np.inf])
def test_only_counts_are_packed(other):
    x = genotypes(50)
    x[-1, -1] = other
    assert pack(x) is None


@pytest.mark.parametrize("has_room", [True, False])
def test_genotypes_of_a_slow_source_are_read_once_if_there_is_room(has_room, narrow_blocks, monkeypatch):
    if not has_room:
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    x, reads = genotypes(53, 60), []
    x[5, -1] = 0.25  # one block has a dosage
    source = StreamedColumns(lambda columns: reads.append(columns) or x[:, columns], "it", x.shape)
    check_source(source, x)
    starts = [each.start for each in reads if isinstance(each, slice)]
    assert (starts.count(0) == 1) == has_room and starts.count(max(starts)) > 1


def test_a_handle_that_counts_the_second_allele(tmp_path):
    x = genotypes(54)
    bed_reader.to_bed(tmp_path / "x.bed", x)
    check_source(as_source(bed_reader.open_bed(tmp_path / "x.bed", count_A1=False)), 2 - x)


def test_a_file_cut_short_after_it_was_opened(tmp_path):
    bed_reader.to_bed(tmp_path / "x.bed", genotypes(54))
    source = as_source(tmp_path / "x.bed")
    os.truncate(tmp_path / "x.bed", 100)
    with pytest.raises(ValueError, match="x.bed: it may be cut short"):
        source.audit()


@pytest.mark.parametrize("setting", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_DISABLE_JIT": "1"}])
def test_the_look_up_without_avx(setting, tmp_path):
    code = """
import numpy as np
from smisis._core.matrix.packed import PackedVectors, packed_sums
rng = np.random.default_rng(0)
words, tables, lines = rng.integers(2**63, size=(3, 4), dtype="u8"), rng.random((3, 4)), rng.random((2, 128))
z = np.take_along_axis(tables, (words.view("u1")[..., None] >> [0, 2, 4, 6] & 3).reshape(3, -1), 1).T
sums, squares = packed_sums(words, words[0], tables, np.full(3, -1), PackedVectors.of(lines, 1))
np.testing.assert_allclose([sums[0], squares[0]], [lines[0] @ z, lines[1] @ z**2], rtol=1e-5)
"""
    environment = os.environ | setting | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
