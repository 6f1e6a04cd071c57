"""Kinship files, against the formulas of the programs that wrote them.

kinships.zip holds what PLINK 2.00a3.5, PLINK 1.9 and GEMMA 0.98.5 wrote for six samples:

    plink2 --dummy 6 300 scalar-pheno --seed 1 --make-bed --out d
    plink2 --bfile d --bad-freqs, with each of
        --export A --out d
        --make-rel SHAPE ENCODING --out rel_SHAPE_ENCODING, and --make-king likewise
        --make-grm-bin --out g; --make-grm-bin iid-only --out gi
        --make-grm-list --out l; --make-grm-list zs id-header --out lz; --make-king-table --out t
    plink1.9 --bfile d --make-grm-gz --out z; plink1.9 --bfile d --make-rel gz --out p1
    gemma -bfile d -gk 1 -o m; gemma -bfile d -gk 2 -o m
"""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from smisis._core.io.kinship import read_kinship

IDS = [f"per{k}" for k in range(6)]
LAYOUTS = [
    (f"{shape}_{encoding}", ending)
    for shape in ("triangle", "square", "square0")
    for encoding, ending in {"txt": "", "bin": ".bin", "bin4": ".bin", "zs": ".zst"}.items()
]
SMALL = np.array([[1.0, 0.5, 0.125], [0.5, 1.25, 0.0], [0.125, 0.0, 0.75]])


@pytest.fixture
def folder(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("kinships.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def genotypes(folder):
    return pd.read_csv(folder / "d.raw", sep="\t").iloc[:, 6:].to_numpy(float)


def standardized_relationship(folder):
    counts = genotypes(folder)
    half = counts.mean(0) / 2
    scaled = (counts - 2 * half) / np.sqrt(2 * half * (1 - half)).clip(1e-9)
    return scaled @ scaled.T / counts.shape[1]


@pytest.mark.parametrize(
    "name",
    [f"rel_{layout}.rel{ending}" for layout, ending in LAYOUTS]
    + ["g", "g.grm", "g.grm.bin", "g.grm.id", "g.grm.N.bin", "gi", "l", "l.grm", "lz", "z.grm.gz", "p1"],
)
def test_relationships(folder, name):
    matrix, ids = read_kinship(folder / name)
    assert matrix.dtype == np.float64
    assert_allclose(matrix, standardized_relationship(folder), atol=1e-5)
    assert ids.to_dict("list") == ({"IID": IDS} if name == "gi" else {"FID": ["0"] * 6, "IID": IDS})


@pytest.mark.parametrize(("layout", "ending"), LAYOUTS)
def test_king_is_doubled(folder, layout, ending):
    counts = genotypes(folder)
    heterozygous = (counts == 1).sum(1)
    distance = ((counts[:, None] - counts) ** 2).sum(2)
    expected = 0.5 - distance / (4 * np.minimum.outer(heterozygous, heterozygous))
    assert_allclose(read_kinship(folder / f"king_{layout}.king{ending}")[0], 2 * expected, atol=1e-5)


def test_gemma_has_no_ids(folder):
    counts = genotypes(folder)
    centred = (counts - counts.mean(0))[:, counts.std(0) > 0]
    for name, columns in {"m.cXX.txt": centred, "m.sXX.txt": centred / centred.std(0)}.items():
        matrix, ids = read_kinship(folder / name)
        assert ids is None
        assert_allclose(matrix, columns @ columns.T / columns.shape[1], atol=1e-8)


def test_sparse_counts_from_zero(tmp_path):
    (tmp_path / "s.grm.id").write_text("1\t007\n1\tNA\n2\t007\n")
    (tmp_path / "s.grm.sp").write_text("0\t0\t1\n1\t0\t0.5\n1\t1\t1.25\n0\t2\t0.125\n2\t2\t0.75\n")
    matrix, ids = read_kinship(tmp_path / "s")
    assert isinstance(matrix, sparse.csr_array)
    assert_allclose(matrix.toarray(), SMALL)
    assert ids.to_dict("list") == {"FID": ["1", "1", "2"], "IID": ["007", "NA", "007"]}


@pytest.mark.parametrize("labels", [["a", "b c", "d"], ["007", "010", "2"], ["3", "1", "2"]])
@pytest.mark.parametrize(
    "options",
    [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"index_label": "id"}, {"index_label": False}],
)
def test_labelled_table(tmp_path, labels, options):
    pd.DataFrame(SMALL, labels, labels).iloc[:, [2, 0, 1]].to_csv(tmp_path / "k.csv", **options)
    matrix, ids = read_kinship(tmp_path / "k.csv")
    assert_allclose(matrix, SMALL)
    assert ids.to_dict("list") == {"IID": labels}


def test_names_that_r_changed(tmp_path):
    pd.DataFrame(SMALL, ["1", "2", "a-b"], ["X1", "X2", "a.b"]).to_csv(tmp_path / "k.csv")
    assert read_kinship(tmp_path / "k.csv")[1]["IID"].tolist() == ["1", "2", "a-b"]


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ", ", ";"])
def test_table_without_labels(tmp_path, delimiter):
    np.savetxt(tmp_path / "k.txt", SMALL, delimiter=delimiter)
    matrix, ids = read_kinship(tmp_path / "k.txt")
    assert ids is None
    assert_allclose(matrix, SMALL)


@pytest.mark.parametrize(
    "name",
    ["g.grm.bin", "l.grm", "z.grm.gz", "lz.grm.zst", "rel_square_bin.rel.bin", "rel_triangle_txt.rel"]
    + ["king_triangle_txt.king", "m.cXX.txt"],
)
@pytest.mark.parametrize("share", [0, 0.4, 0.9])
def test_short_file(folder, name, share):
    content = (folder / name).read_bytes()
    (folder / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=f"{name}: .*(cut short|empty)"):
        read_kinship(folder / name)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"k.kin0": "#FID1"}, "plink2 --make-rel"),
        ({"k.rel": "1\n0 1\n"}, r"k\.rel\.id does not exist"),
        ({"k.rel.id": "a\nb\n"}, "no kinship matrix"),
        ({"k.grm.id": "a\n", "k.grm.bin": "", "k.grm.sp": ""}, "any of k.grm.bin, k.grm.sp"),
        ({"k.rel": "1\n0 1\n", "k.rel.id": "a\na\n"}, "Repeated sample ids: 'a'"),
        ({"k.rel": "1\n0 1\n", "k.rel.id": "1 a\nb\n"}, "Line 2 is 'b'"),
        ({"k.rel": "1\n0 nan\n", "k.rel.id": "a\nb\n"}, "most of them for sample 'b'"),
        ({"k.rel": "1\n0 one\n", "k.rel.id": "a\nb\n"}, "Line 2 should hold only numbers"),
        ({"k.grm.sp": "1 1 1\n2 2 1\n", "k.grm.id": "a\nb\n"}, r"pair \(2, 2\).*count from 0"),
        ({"k.grm.sp": "0 0 1\n1 0 .5\n", "k.grm.id": "a\nb\n"}, "1 diagonal entries"),
        ({"k.grm.sp": "0 0 1\n1 0 .5\n0 1 .5\n1 1 1\n", "k.grm.id": "a\nb\n"}, "twice"),
        ({"k.csv": ",a,b\na,1,0\nc,0,1\n"}, "'b', 'c' are in only one"),
        ({"k.csv": ",a,b,c\na,1,0,0\nb,0,1,0\n"}, "2 rows and 3 columns"),
    ],
)
def test_refusals(tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read_kinship(tmp_path / next(iter(files)))
