"""VCF, PLINK 2, PLINK's .raw and 10x folders as column sources."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import mmwrite

from smisis._core.matrix import as_source

FILES = Path(__file__).with_name("saved_by_plink")
VCF = (FILES / "calls.vcf").read_text()
NAN = np.nan
NAMES = ["rs1", "1:200:C:T", "rs3:A:C", "rs3:A:G", "rs4"]
HARD = np.array(
    [[0, 1, 2, NAN, 1], [0, 1, 2, 1, NAN], [1, 1, 0, 0, NAN], [0, 1, 2, 0, NAN], [2, 0, NAN, 2, 1]]
)
DOSAGES = np.vstack([HARD[0], [0.25, 1, 1.75, 0.5, NAN], *HARD[2:]])


def everything(source):
    values = source.take_raw(np.arange(source.n_columns))
    blocks = source.map_blocks(lambda block: block.take_raw(np.arange(block.stop - block.start)))
    assert_allclose(np.vstack(list(blocks)), values)
    return values


def test_a_vcf_counts_each_alt_allele(tmp_path):
    source = as_source(FILES / "calls.vcf")
    assert (source.names(), list(source.sample_ids)) == (NAMES, list("abcde"))
    assert_allclose(everything(source), DOSAGES)
    assert source.variants.position.tolist() == [100, 200, 300, 300, 400]
    assert all(word in source.remarks[0] for word in ("DS", "haploid", "FILTER", "several"))

    lines = [line for line in VCF.splitlines(True) if "DS" not in line]
    (tmp_path / "a.vcf.gz").write_bytes(gzip.compress("".join(lines).encode()))
    assert_allclose(everything(as_source(tmp_path / "a.vcf.gz")), HARD[[0, 2, 3, 4]])


def test_a_vcf_from_an_editor(tmp_path):
    lines = [line for line in VCF.splitlines() if "contig" not in line]
    (tmp_path / "a.vcf").write_bytes(("\ufeff" + " \r\n".join(lines) + "\r\n\r\n").encode())
    assert_allclose(everything(as_source(tmp_path / "a.vcf")), DOSAGES)


def test_dosages_from_probabilities(tmp_path):
    header = VCF.partition("1\t100")[0].replace("ID=DS,Number=A", "ID=GP,Number=G")
    cells = "1,0,0\t0.1,0.8,0.1\t0,0.5,0.5\t.\t0,0,1"
    (tmp_path / "a.vcf").write_text(f"{header}1\t5\tv\tA\tC\t.\t.\t.\tGP\t{cells}\n")
    assert_allclose(everything(as_source(tmp_path / "a.vcf")), [[0, 1, 1.5, NAN, 2]], atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VCF[:-9].encode(), "cut short"),
        (gzip.compress(VCF.encode())[:-30], "cut short"),
        (VCF.replace("0|1", "0/2").encode(), "a.vcf: A call at 1:100 has an allele that REF and ALT do not"),
        (VCF.replace("\tb\t", "\ta\t").encode(), "several samples of one name: 'a'"),
        (VCF.partition("1\t100")[0].encode(), "no variant with genotypes"),
        (b"id,x\n1,2\n", "does not begin with ##fileformat"),
    ],
    ids=range(6),
)
def test_a_damaged_vcf(tmp_path, content, message):
    (tmp_path / "a.vcf").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        as_source(tmp_path / "a.vcf")


def test_plink_2_agrees_with_the_vcf_that_it_was_made_from():
    hard, dosages = as_source(FILES / "hard.pgen"), as_source(FILES / "dosages.pgen")
    assert (hard.names(), list(hard.sample_ids)) == (NAMES, list("abcde"))
    assert_allclose(everything(hard), HARD)
    assert_allclose(everything(dosages), DOSAGES[[0, 1, 4]], atol=1e-4)
    recoded = as_source(FILES / "dosages.raw")  # PLINK 2 counts REF here
    assert recoded.names() == ["rs1_G", "._C", "rs4_T"]
    assert_allclose(2 - everything(recoded), DOSAGES[[0, 1, 4]])


def test_a_raw_file_of_calls(tmp_path):
    text = "FID IID PAT MAT SEX PHENOTYPE a_A b_C c_G\nf p 0 0 1 -9 0 NA 2\nf q 0 0 1 -9 1 2 0\n"
    (tmp_path / "a.raw").write_text(text)
    assert_allclose(everything(as_source(tmp_path / "a.raw")).T, [[0, NAN, 2], [1, 2, 0]])
    (tmp_path / "a.raw").write_text(text[:-3])
    with pytest.raises(ValueError, match="line 3 has 2 genotypes, and not 3"):
        as_source(tmp_path / "a.raw")


@pytest.mark.parametrize("suffix", [".psam", ".pvar"])
def test_a_fileset_that_disagrees(tmp_path, suffix):
    for path in FILES.glob("hard.*"):
        shutil.copy(path, tmp_path)
    short = tmp_path / f"hard{suffix}"
    short.write_text("".join(short.read_text().splitlines(True)[:-1]))
    with pytest.raises(ValueError, match="Could not read .*hard.pgen with the"):
        as_source(tmp_path / "hard.pgen")
    short.unlink()
    with pytest.raises(FileNotFoundError, match="needs its .pvar and .psam"):
        as_source(tmp_path / "hard.pgen")


COUNTS = np.array([[1, 0, 2], [0, 3, 0], [4, 0, 0], [9, 9, 9]])


def write_tenx(folder, features, name, pack=False):
    folder.mkdir(parents=True)
    mmwrite(folder / "matrix.mtx", sparse.coo_array(COUNTS))
    (folder / "barcodes.tsv").write_text("AA-1\nAC-1\nAG-1\n")
    (folder / name).write_text("".join(f"{line}\n" for line in features))
    for path in list(folder.iterdir()) if pack else ():
        path.with_name(f"GSM1_{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()


def test_tenx_old_and_new(tmp_path):
    genes = ["E1\tTP53", "E2\tMYC", "E3\tMYC", "E4\tCD3"]
    write_tenx(tmp_path / "old" / "hg19", genes, "genes.tsv")
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"]
    write_tenx(tmp_path / "new", map("\t".join, zip(genes, kinds, strict=True)), "features.tsv", pack=True)
    old, new = as_source(tmp_path / "old"), as_source(tmp_path / "new")
    assert (new.names(), list(new.sample_ids)) == (["TP53", "MYC_E2", "MYC_E3"], ["AA-1", "AC-1", "AG-1"])
    assert_allclose(everything(old), COUNTS)
    assert_allclose(everything(new), COUNTS[:3])
    assert "'Antibody Capture'" in new.remarks[0]

    write_tenx(tmp_path / "short", genes[:3], "genes.tsv")
    with pytest.raises(ValueError, match="4 features by 3 barcodes, but the files beside it list 3 and 3"):
        as_source(tmp_path / "short")
