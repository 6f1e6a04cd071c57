import shutil
from pathlib import Path

import numpy as np
import pytest
from matrix.column_checks import check_source
from numpy.testing import assert_allclose

import smisis
from smisis._core.matrix import as_source

bgen = pytest.importorskip("bgen")

FILES = Path(__file__).with_name("saved_by_plink")
NAN = np.nan


def write_bgen(path, variants, samples=None, **options):
    """A variant is its alleles, its probabilities and the keywords of `add_variant`."""
    with bgen.BgenWriter(path, len(variants[0][1]), samples=samples or [], **options) as writer:
        for at, (alleles, chances, more) in enumerate(variants):
            writer.add_variant(f"v{at}", ".", "01", at + 1, list(alleles), np.array(chances, float), **more)
    return path


def test_bgen_agrees_with_plink_2():
    source, recoded = as_source(FILES / "imputed.bgen"), as_source(FILES / "imputed.raw")
    assert (source.names(), list(source.sample_ids)) == (["rs1", "rs2", "rs3"], list("abcde"))
    assert list(source.variants.counted) == ["A", "T", "C"]  # the .raw counts the others
    assert_allclose(source.take_raw(np.arange(3)), 2 - recoded.take_raw(np.arange(3)), atol=1e-4)


@pytest.mark.parametrize("options", [{"compression": "zstd"}, {"compression": "zlib", "layout": 1}])
def test_bgen_is_read_by_block(options, tmp_path, narrow_blocks):
    x = np.random.default_rng(0).binomial(2, np.linspace(0, 0.5, 40), (53, 40)).astype(float)
    variants = [("AG", np.eye(3)[column.astype(int)], {}) for column in x.T]
    variants[7][1][3], x[3, 7] = NAN, NAN
    check_source(
        as_source(write_bgen(tmp_path / "a.bgen", variants, list(map(str, range(53))), **options)), x
    )


def test_ploidy_phase_and_further_alleles(tmp_path):
    mixed = {"ploidy": np.array([1, 2], np.uint8)}
    variants = [
        ("AG", [[0.2, 0.8, NAN], [0, 0.2, 0.8]], mixed),
        ("AG", [[0.2, 0.8, NAN, NAN], [0, 1, 1, 0]], {**mixed, "phased": True}),
        ("AG", np.eye(5)[[3, 4]], {"ploidy": 4}),
        ("ACG", [[0, 0, 0, 0, 1, 0], [NAN] * 6], {}),
        ("ACG", [[0, 0, 1, 0, 0.2, 0.8], [NAN] * 6], {"phased": True}),
    ]
    source = as_source(write_bgen(tmp_path / "a.bgen", variants, ["p", "q"]))
    expected = [[1.6, 1.8], [1.6, 1], [3, 4], [1, NAN], [1, NAN], [0.2, NAN], [1.8, NAN]]
    assert_allclose(source.take_raw(np.arange(7)), expected, atol=1e-6)
    assert source.names()[2:5] == ["v2", "v3:A:C", "v3:A:G"]
    assert [source.variants.ploidy(at) for at in range(4)] == [2, 2, 4, 2]


def test_where_the_sample_ids_come_from(tmp_path):
    variants = [("AG", np.eye(3), {})]
    bare, own = (
        write_bgen(tmp_path / "chr1.bgen", variants),
        write_bgen(tmp_path / "b.bgen", variants, list("pqr")),
    )
    with pytest.raises(ValueError, match="no chr1.sample"):
        as_source(bare)
    (tmp_path / "study.sample").write_text("ID missing\n0 0\n007 0\n8 0\n9 0\n")
    assert [list(as_source(path).sample_ids) for path in (bare, own)] == [["007", "8", "9"], list("pqr")]
    for lines, message in [
        ("0 0\nq q\np p\nr r", "another order"),
        ("0 0\np p\nq q", "lists 2 samples, but b.bgen has 3"),
        ("p p\nq q\nr r", "a line of types"),
    ]:
        (tmp_path / "b.sample").write_text(f"ID_1 ID_2\n{lines}\n")
        with pytest.raises(ValueError, match=message):
            as_source(own)


def test_a_cut_file_and_a_stale_index(tmp_path):
    variants = [("AG", np.eye(3), {})] * 3
    path = write_bgen(tmp_path / "a.bgen", variants, list("pqr"))
    shutil.copy(f"{write_bgen(tmp_path / 'b.bgen', variants[:2], list('pqr'))}.bgi", f"{path}.bgi")
    with pytest.raises(ValueError, match="index of another file"):
        as_source(path).audit()
    path.write_bytes(path.read_bytes()[:-70])
    with pytest.raises(ValueError, match="a.bgen.*cut short"):
        as_source(path)


def test_the_line_of_types_is_no_person(tmp_path):
    (path := tmp_path / "a.sample").write_text(
        "ID_1 ID_2 missing site ill age\n0 0 0 D B C\n1 01 0.1 3 1 50\n1 02 0 7 0 NA\n2 03 0 NA 1 40\n"
    )
    with pytest.warns(UserWarning, match="line of types|share of missing"):
        table = smisis.read_table(path)
    assert list(table) == ["FID", "IID", "site", "ill", "age"]
    assert (table["IID"].tolist(), table["ill"].tolist()) == (["01", "02", "03"], [1, 0, 1])
    assert table["site"].cat.categories.tolist() == [3, 7] and table["site"].isna().tolist()[2]
