"""Column sources from paths. A file's first bytes choose its reader, or else its suffix does."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse

from smisis._core.io.matrices.base import LabelledMatrix, MatrixFile
from smisis._core.io.matrices.bgen import open_bgen
from smisis._core.io.matrices.containers import is_zarr, open_hdf5, open_zarr
from smisis._core.io.matrices.parquet import open_parquet, open_parquet_folder
from smisis._core.io.matrices.plink import open_bed, open_pgen, open_raw
from smisis._core.io.matrices.tenx import read_tenx
from smisis._core.io.matrices.vcf import open_vcf
from smisis._core.io.messages import reading
from smisis._core.io.paths import COMPANIONS, parquet_parts
from smisis._core.io.raw import first_bytes
from smisis._core.io.reading import read_file
from smisis._core.io.request import ReadRequest
from smisis._core.io.signatures import known_format, plain_suffix
from smisis._core.matrix.base import ColumnSource
from smisis._core.matrix.combined import combined
from smisis._core.matrix.holders import from_frame, from_matrix, labelled
from smisis._core.matrix.streamed import FileColumns

_Opened = ColumnSource | MatrixFile | LabelledMatrix


def _open_npy(path: Path) -> LabelledMatrix:
    with reading(path):
        return LabelledMatrix(np.lib.format.open_memmap(path, mode="r"))


def _open_npz(path: Path) -> LabelledMatrix:
    with reading(f"{path} as a file of scipy.sparse.save_npz"), path.open("rb") as file:
        with np.load(file) as archive:
            names = list(archive)
        if "format" in names:
            file.seek(0)
            return LabelledMatrix(sparse.load_npz(file))
    raise ValueError(
        f"{path} holds NumPy's arrays {', '.join(names[:5])}, and not a matrix of scipy.sparse.save_npz. "
        "Give one of them, as numpy.load(path)[name]."
    )


def _open_table(path: Path) -> ColumnSource:
    request = ReadRequest(path, numbers_only=True)
    source = from_frame(read_file(request).frame)
    source.remarks, source.is_numbered = tuple(f"{path.name}: {note}" for note in request.notes), False
    return source


_OPENERS: dict[str, Callable[[Path], _Opened]] = {
    ".npy": _open_npy,
    ".npz": _open_npz,
    ".parquet": open_parquet,
    ".pq": open_parquet,
    ".bed": open_bed,
    ".pgen": open_pgen,
    ".bgen": open_bgen,
    ".raw": open_raw,
    ".vcf": open_vcf,
    ".bcf": open_vcf,
    ".mtx": read_tenx,
    ".h5": open_hdf5,
    ".h5ad": open_hdf5,
}
# These are read from start to end, and so may be compressed. The others are read where a column lies.
_STREAMS = (".raw", ".vcf", ".bcf", ".mtx")


def is_matrix_name(path: Path) -> bool:
    return plain_suffix(path) in (*_OPENERS, ".zarr")


def _open_file(path: Path) -> _Opened:
    with reading(path):
        start = first_bytes(path)
    known, suffix = known_format(start, path), plain_suffix(path)
    if known is not None and known.opens_as is None:
        raise ValueError(f"{path}: {known.refusal(path)}")
    if known is not None:
        suffix = known.opens_as or suffix
    if suffix not in (*_STREAMS, ".parquet", ".pq") and suffix in _OPENERS:
        with path.open("rb") as file:
            if file.read(len(start)) != start:
                raise ValueError(f"{path} is compressed, so no column can be read alone. Unpack it.")
    is_packed_table = suffix in (".parquet", ".pq") and path.suffix.lower() != suffix
    return _open_table(path) if is_packed_table else _OPENERS.get(suffix, _open_table)(path)


def _open_folder(path: Path) -> _Opened:
    if is_zarr(path):
        return open_zarr(path)
    if (path / "metadata.json.gz").is_file() and (path / "entries").is_dir():
        raise ValueError(
            f"{path} is a MatrixTable of Hail. Convert it with hl.export_vcf(hl.read_matrix_table(path), "
            "'study.vcf.bgz'), and give that as columns=."
        )
    # Space Ranger and Xenium put tables in Parquet beside their matrix.
    if any(path.glob("*.mtx*")) or not parquet_parts(path):
        return read_tenx(path)
    files = open_parquet_folder(path)
    return combined(list(map(FileColumns, files)), [Path(str(file.location)).name for file in files])


def _open_within(path: Path) -> _Opened:
    """Open a path that goes on inside an HDF5 file. Of any other, say that it does not exist."""
    above = next((parent for parent in path.parents if parent.exists()), path)
    if above.is_file():
        with reading(above):
            if first_bytes(above).startswith(b"\x89HDF"):
                return open_hdf5(above, path.relative_to(above).as_posix())
    elif is_zarr(above):
        return open_zarr(path)
    filesets = [name for ending in (".bed", ".pgen", ".bgen") if (name := Path(f"{path}{ending}")).is_file()]
    raise FileNotFoundError(f"There is no file {path}." + (f" Name {filesets[0].name}." if filesets else ""))


def open_path(path: Path) -> ColumnSource:
    """Make a source from a file, a folder, or a matrix within an HDF5 file or a Zarr store."""
    if (own := COMPANIONS.get(path.suffix.lower())) is not None:
        raise ValueError(f"{path} has no genotypes. Name the {own} file beside it.")
    opened = (_open_file if path.is_file() else _open_folder if path.is_dir() else _open_within)(path)
    if isinstance(opened, MatrixFile):
        return FileColumns(opened)
    if isinstance(opened, ColumnSource):
        return opened
    matrix, names, ids, remarks = opened
    source = (
        from_matrix(matrix, names) if ids is None else labelled(from_matrix, matrix, names, ids, str(path))
    )
    source.remarks = remarks
    return source
