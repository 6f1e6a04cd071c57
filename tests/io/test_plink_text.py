"""The .fam, .bim and phenotype files of PLINK, as other programs write them."""

import bed_reader
import numpy as np
import pytest

import smisis
from smisis._core.matrix import as_source

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def write_bed(path, counts, fam_line="f s{} 0 0 1 -9", n_lines=None):
    bed_reader.to_bed(path, counts.astype(float))
    path.with_suffix(".fam").write_text("\n".join(map(fam_line.format, range(n_lines or len(counts)))))
    return path


COUNTS = np.random.default_rng(0).binomial(2, 0.3, (41, 100))


@pytest.mark.parametrize("line", ["f s{} 0 0 1 -9 0.5 NA", "f s{} 0 0 1"])
def test_a_fam_with_more_phenotypes_or_none(line, tmp_path):
    source = as_source(write_bed(tmp_path / "a.bed", COUNTS, line))
    assert source.sample_ids[-1] == "s40" and not source.alerts
    assert np.array_equal(source.take_raw(np.arange(100)).T, COUNTS)


def test_a_bim_without_centimorgans(tmp_path):
    path = write_bed(tmp_path / "a.bed", COUNTS[:, :2])
    path.with_suffix(".bim").write_text("1 rs1 500 A G\n1 rs2 600 C T\n")
    variants = as_source(path).variants
    assert (variants.position.tolist(), variants.counted.tolist()) == ([500, 600], ["A", "C"])


@pytest.mark.parametrize("extra", [1, 2, 3])
def test_a_fam_with_lines_too_many(extra, tmp_path):
    with pytest.raises(ValueError, match=f".fam of a.bed seems to have {extra} lines? too many"):
        as_source(write_bed(tmp_path / "a.bed", COUNTS, n_lines=41 + extra))


def test_a_last_sample_that_may_be_the_reference_strain(tmp_path):
    with_strain = np.vstack([2 - COUNTS, np.full(100, 2)])
    assert (
        "'s41' would have two first alleles"
        in as_source(write_bed(tmp_path / "a.bed", with_strain)).alerts[0]
    )
    rare = 2 - np.eye(42, 5)
    assert not as_source(write_bed(tmp_path / "b.bed", rare)).alerts


def test_unused_bits_may_hold_the_missing_code(tmp_path):
    padded = np.vstack([COUNTS, np.full((3, 100), np.nan)])
    assert as_source(write_bed(tmp_path / "a.bed", padded, n_lines=41)).n_rows == 41


@pytest.mark.parametrize(
    ("name", "first", "missing"),
    [("a.pheno", 2, [0, 1, 0]), ("a.txt", -9, [1, 1, 0]), ("a.txt", 2, [0, 0, 0])],
)
def test_a_plain_iid_is_plinks_on_a_second_sign(name, first, missing, tmp_path):
    (tmp_path / name).write_text(f"IID status\na {first}\nb 0\nc 2\n")
    assert smisis.read_table(tmp_path / name)["status"].isna().tolist() == missing


def test_none_is_plinks_missing_label(tmp_path):
    (path := tmp_path / "a.cov").write_text("#IID\tsite\na\tNONE\nb\tOslo\n")
    assert smisis.read_table(path)["site"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    "text", ['"FID" "IID" "y"\n"f" "a" -9\n"f" "b" 1.5\n', "My study\nIID,y\na,-9\nb,1.5\n"]
)
def test_phenotypes_that_another_program_saved(text, tmp_path):
    (path := tmp_path / "a.pheno").write_text(text)
    assert smisis.read_table(path)["y"].isna().tolist() == [True, False]


def test_a_bim_that_another_program_saved(tmp_path):
    path = write_bed(tmp_path / "a.bed", COUNTS[:, :1])
    path.with_suffix(".bim").write_text("1.0 rs1 0 1,500 A G\n")
    variants = as_source(path).variants
    assert (variants.chromosome[0], variants.position[0]) == ("1", 1500)
    for line in ("1 rs1 0 1 500 A G", "1 rs1 0 1500 A", "1 rs1 0 1.500 A G"):
        path.with_suffix(".bim").write_text(line)
        with pytest.raises(ValueError, match="a.bim"):
            as_source(path)
