"""HDF5 files, Zarr stores and folders of Parquet files as column sources."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from matrix.column_checks import awkward_matrix, check_source
from scipy import sparse

import smisis
from smisis._core.matrix import as_source

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COUNTS = np.array([[1, 0, 2], [0, 3, 0], [4, 0, 0], [9, 9, 9]])  # a row a feature
CELLS = ["AA-1", "AC-1", "AG-1"]


def read(path):
    source = as_source(path)
    ids = None if source.sample_ids is None else list(source.sample_ids)
    return source.names(), ids, source.take_raw(np.arange(source.n_columns)).tolist()


def write_cell_ranger(file, group, lists):
    matrix = sparse.csc_array(COUNTS)
    for name in ("data", "indices", "indptr", "shape"):
        file[f"{group}/{name}"] = getattr(matrix, name)
    for name, values in {"barcodes": CELLS, **lists}.items():
        file[f"{group}/{name}"] = np.array(values, "S")


def test_cell_rangers_h5(tmp_path):
    ids, symbols = ["E1", "E2", "E3", "E4"], ["TP53", "MYC", "MYC", "CD3"]
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"]
    with h5py.File(tmp_path / "new.h5", "w") as file:
        write_cell_ranger(
            file, "matrix", {"features/id": ids, "features/name": symbols, "features/feature_type": kinds}
        )
    assert read(tmp_path / "new.h5") == (["TP53", "MYC_E2", "MYC_E3"], CELLS, COUNTS[:3].tolist())
    with h5py.File(tmp_path / "old.h5", "w") as file:
        for genome in ("hg19", "mm10"):
            write_cell_ranger(file, genome, {"genes": ids, "gene_names": symbols})
    with pytest.raises(ValueError, match="Name one: old.h5/hg19, old.h5/mm10"):
        as_source(tmp_path / "old.h5")
    assert read(tmp_path / "old.h5" / "mm10")[1:] == (CELLS, COUNTS.tolist())


@pytest.mark.parametrize("name", ["cells.h5ad", "cells.zarr"])
def test_layers_and_raw(name, tmp_path):
    labels = [pd.DataFrame(index=pd.Index(one, dtype=object)) for one in (CELLS, list("abcd"))]
    cells = anndata.AnnData(sparse.csr_matrix(COUNTS.T), *labels)
    cells.raw = cells
    cells = cells[:, :2].copy()
    cells.layers["twice"], cells.layers["thrice"] = 2 * cells.X.toarray(), 3 * cells.X.tocsc()
    path, write = tmp_path / name, "write_zarr" if "zarr" in name else "write_h5ad"
    getattr(cells, write)(path)
    assert read(path) == (["a", "b"], CELLS, COUNTS[:2].tolist())
    assert f"{name}/layers/twice, {name}/raw" in as_source(path).remarks[0]
    assert read(path / "layers/twice") == (["a", "b"], CELLS, (2 * COUNTS[:2]).tolist())
    assert read(path / "layers/thrice")[2] == (3 * COUNTS[:2]).tolist()
    assert read(path / "raw") == read(cells.raw) == (list("abcd"), CELLS, COUNTS.tolist())
    with pytest.raises(ValueError, match=f"no layers/counts.*{name}/layers/twice"):
        as_source(path / "layers/counts")
    getattr(anndata.AnnData(None, *labels, layers={"counts": COUNTS.T}), write)(path := tmp_path / f"b{name}")
    with pytest.raises(ValueError, match=f"has no X.*{name}/layers/counts"):
        as_source(path)


def test_plain_arrays(tmp_path, narrow_blocks):
    zarr.save_array(str(tmp_path / "x.zarr"), awkward_matrix())
    with h5py.File(tmp_path / "x.hdf5", "w") as file:
        file["values/x"], file["ages"] = awkward_matrix(), np.arange(3)
    check_source(as_source(tmp_path / "x.zarr"), awkward_matrix())
    check_source(as_source(tmp_path / "x.hdf5"), awkward_matrix())


def test_a_store_of_xarray_keeps_its_labels(tmp_path):
    if int(zarr.__version__[0]) < 3:
        pytest.skip("today's xarray writes only with Zarr 3")
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(COUNTS.T, {"cell": CELLS, "gene": list("abcd")}, name="counts")
    array.to_zarr(tmp_path / "x.zarr")
    assert read(tmp_path / "x.zarr") == (list("abcd"), CELLS, COUNTS.tolist())


def test_a_folder_of_parquet_files(tmp_path):
    frame = pd.DataFrame(np.arange(24.0).reshape(12, 2), [f"s{at}" for at in range(12)], ["a", "b"])
    whole = (["a", "b"], list(frame.index), frame.T.to_numpy().tolist())
    for name in ("rows", "bare", "columns"):
        (tmp_path / name).mkdir()
    (tmp_path / "rows" / "_SUCCESS").touch()
    for at in range(12):
        frame[at : at + 1].to_parquet(tmp_path / "rows" / f"part.{at}.parquet")
        frame[at : at + 1].to_parquet(tmp_path / "bare" / f"part.{at}.parquet", index=False)
    frame[["a"]].to_parquet(tmp_path / "columns" / "chr1.parquet")
    frame[["b"]][::-1].to_parquet(tmp_path / "columns" / "chr2.parquet")
    assert read(tmp_path / "rows") == read(tmp_path / "columns") == whole
    assert read(tmp_path / "bare") == (whole[0], None, whole[2])
    pd.testing.assert_frame_equal(smisis.read_table(tmp_path / "rows"), frame)


def test_parquet_partitions_need_ids(tmp_path):
    frame = pd.DataFrame({"id": list("pqr"), "a": [1.0, 2, 3], "site": list("uvu")})
    frame.to_parquet(tmp_path / "ids", partition_cols=["site"])
    assert read(tmp_path / "ids") == (["a"], list("prq"), [[1, 3, 2]])
    assert smisis.read_table(tmp_path / "ids")["site"].tolist() == list("uuv")
    frame.drop(columns="id").to_parquet(tmp_path / "bare", partition_cols=["site"])
    with pytest.raises(ValueError, match="order is lost"):
        as_source(tmp_path / "bare")
