import subprocess
import sys

import anndata
import bed_reader
import dask.array
import numpy as np
import pandas as pd
import pytest
from matrix.column_checks import awkward_matrix, check_source
from scipy import sparse

from smisis._core.matrix import as_source, without

IDS = [f"s{row}" for row in range(53)]


def annotated(x, form=np.asarray):
    names = pd.DataFrame(index=pd.Index([f"g{at}" for at in range(x.shape[1])], dtype=object))
    return anndata.AnnData(form(x), obs=pd.DataFrame(index=pd.Index(IDS, dtype=object)), var=names)


WRITERS = {
    "c.npy": np.save,
    "f.npy": lambda path, x: np.save(path, np.asfortranarray(x)),
    "x.npz": lambda path, x: sparse.save_npz(path, sparse.csr_matrix(x)),
    "x.parquet": lambda path, x: pd.DataFrame(x, IDS).add_prefix("g.").to_parquet(path, row_group_size=20),
    "dense.h5ad": lambda path, x: annotated(x).write_h5ad(path),
    "csc.h5ad": lambda path, x: annotated(x, sparse.csc_matrix).write_h5ad(path),
    "csr.h5ad": lambda path, x: annotated(x, sparse.csr_matrix).write_h5ad(path),
}


@pytest.fixture
def genotypes(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.binomial(2, np.linspace(0, 0.5, 60), (54, 60)).astype(float)
    x[rng.random(x.shape) < 0.03] = np.nan
    ids = {"iid": [*IDS, "007"], "sid": [".", "NA", ".", *(f"rs{at}" for at in range(57))]}
    bed_reader.to_bed(tmp_path / "study.bed", x, properties=ids)
    return tmp_path / "study.bed", x


@pytest.mark.parametrize("name", WRITERS)
def test_files(name, tmp_path, narrow_blocks):
    WRITERS[name](tmp_path / name, awkward_matrix())
    source = as_source(str(tmp_path / name))
    check_source(source, awkward_matrix())
    assert not source.imputes_by_default
    assert source.sample_ids is None if ".np" in name else source.sample_ids.tolist() == IDS


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_truncated_files(name, share, tmp_path):
    path = tmp_path / name
    WRITERS[name](path, awkward_matrix())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name}.*cut short"):
        as_source(path)


def test_damage_met_during_a_pass(tmp_path):
    path = tmp_path / "x.parquet"
    WRITERS["x.parquet"](path, awkward_matrix())
    content = path.read_bytes()
    path.write_bytes(content[:4] + bytes(200) + content[204:])
    with pytest.raises(ValueError, match="x.parquet.*damaged"):
        as_source(path).audit()


def test_paths_that_cannot_be_used(tmp_path):
    with pytest.raises(FileNotFoundError, match="gone.npy"):
        as_source(tmp_path / "gone.npy")
    with pytest.raises(ValueError, match="Name the .bed file beside it"):
        as_source(tmp_path / "x.bim")


def test_parquet_types(tmp_path):
    frame = pd.DataFrame(
        {"id": list("abc"), "n": pd.array([1, None, 3]), "b": [True, False, True]}, [5, 2, 9]
    )
    frame.to_parquet(tmp_path / "x.parquet")
    source = as_source(tmp_path / "x.parquet")
    assert (source.names(), source.sample_ids.tolist()) == (["n", "b"], ["a", "b", "c"])
    assert source.take(np.arange(2)).tolist() == [[1, 2, 3], [1, 0, 1]]
    frame.assign(site="u").to_parquet(tmp_path / "y.parquet")
    with pytest.raises(ValueError, match="'id', 'site'"):
        as_source(tmp_path / "y.parquet")


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_matrix, lambda x: dask.array.from_array(x, (20, 15))]
)
def test_anndata_in_memory(form):
    source = as_source(annotated(awkward_matrix(), form))
    check_source(source, awkward_matrix())
    assert (source.name(3), source.sample_ids[3]) == ("g3", "s3")


def test_anndata_row_numbers_are_not_ids():
    assert as_source(anndata.AnnData(np.eye(3))).sample_ids is None


@pytest.mark.parametrize("opened", [str, bed_reader.open_bed])
def test_plink(genotypes, opened, narrow_blocks):
    path, x = genotypes
    source = as_source(opened(path))
    check_source(source, x)
    assert source.names()[:4] == [".#1", "NA", ".#3", "rs0"]
    assert source.sample_ids.tolist() == [*IDS, "007"]
    assert source.imputes_by_default and without(source, np.array([0])).imputes_by_default


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_plink_text_as_editors_save_it(genotypes, encoding):
    path, _ = genotypes
    clean = as_source(path)
    for text in path.with_suffix(".fam"), path.with_suffix(".bim"):
        text.write_bytes(
            (
                text.read_text().replace("rs0", '"rs0"').replace("\t", "  ").replace("\n", " \r\n") + "\r\n"
            ).encode(encoding)
        )
    assert as_source(path).names() == clean.names()
    assert as_source(path).sample_ids.tolist() == clean.sample_ids.tolist()


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".bed", lambda content: content[:-1], "cut short"),
        (".bed", lambda content: b"chr1\t1\t9\n", "not a PLINK"),
        (".bim", lambda content: content.split(b"\n", 1)[1], "59 variants"),
        (".bim", lambda content: content[:-8], "6 fields"),
        (".fam", lambda content: content.split(b"\n", 1)[1], "more than the 53 samples"),
        (".fam", lambda content: content * 2, "108 samples"),
        (".fam", lambda content: b"FID IID PAT MAT SEX PHENOTYPE\n" + content, "header"),
        (".fam", lambda content: b"", "study.fam"),
        (".fam", lambda content: b"My study\n" + content, "6 fields"),
        (".fam", lambda content: content.replace(b"s1", b"\xeb1"), "UTF-8"),
    ],
)
def test_mismatched_plink(genotypes, suffix, change, message):
    path, _ = genotypes
    path.with_suffix(suffix).write_bytes(change(path.with_suffix(suffix).read_bytes()))
    with pytest.raises(ValueError, match=message):
        as_source(path)


def test_no_optional_package_is_imported_to_recognize_an_array():
    code = (
        "import sys; from smisis._core.matrix import as_source; as_source([[1.0]]);"
        "print({'dask', 'distributed', 'anndata', 'bed_reader', 'h5py', 'zarr', 'tqdm'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
