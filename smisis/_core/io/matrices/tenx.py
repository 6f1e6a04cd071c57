"""Counts as 10x Genomics' Cell Ranger writes them: an HDF5 file, or a folder with a Matrix Market file."""

import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.io import raw
from smisis._core.io.cells import clean
from smisis._core.io.expression import distinct_names
from smisis._core.io.matrices.base import LabelledMatrix
from smisis._core.io.messages import ReaderNotes, quote, reading
from smisis._support.notes import listed

_MATRIX = re.compile(r"(.*?)(matrix)?\.mtx(\.gz)?")  # GEO puts the sample's name in front
_GENES = "Gene Expression"


def _matrix_in(folder: Path) -> Path:
    """Find the matrix in a folder, or in the one named after the genome, as in Cell Ranger 2."""
    for pattern in ("*.mtx*", "*/*.mtx*"):
        found = sorted(path for path in folder.glob(pattern) if _MATRIX.fullmatch(path.name))
        found = [path for path in found if path.with_suffix("") not in found]  # not also its archive
        if len(found) > 1:
            names = listed([str(path.relative_to(folder)) for path in found])
            raise ValueError(f"{folder} holds several matrices: {names}. Name the one to read.")
        if found:
            return found[0]
    raise FileNotFoundError(
        f"{folder} is no Zarr store, and has neither Parquet files nor the matrix.mtx of a 10x folder. Name "
        f"one file, or several by a pattern such as {folder.name}/chr*.bed."
    )


def _lines_beside(matrix: Path, *stems: str) -> list[list[str]]:
    prefix = match[1] if (match := _MATRIX.fullmatch(matrix.name)) and match[2] else ""
    for name in (f"{prefix}{stem}.tsv{packed}" for stem in stems for packed in ("", ".gz")):
        if (path := matrix.with_name(name)).is_file():
            try:
                lines = raw.decode_lines(raw.read_bytes(path), None, ReaderNotes())
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
            lines = [line for line in lines if line.strip()]
            sep = next((sep for sep in "\t,;" if all(sep in line for line in lines)), "\t")
            return [[clean(cell).strip('"') for cell in line.split(sep)] for line in lines]
    raise FileNotFoundError(
        f"There is no {prefix}{stems[0]}.tsv beside {matrix}. Put it there, gzipped or not."
    )


def read_tenx(path: Path) -> LabelledMatrix:
    """Read the gene counts of a 10x folder, or of the .mtx file in one."""
    from scipy.io import mmread

    path = _matrix_in(path) if path.is_dir() else path
    barcodes, features = _lines_beside(path, "barcodes"), _lines_beside(path, "features", "genes")
    with reading(path):
        matrix = sparse.coo_array(mmread(path))
    if matrix.shape != (len(features), len(barcodes)):
        raise ValueError(
            f"{path} has {matrix.shape[0]:,} features by {matrix.shape[1]:,} barcodes, but the files beside "
            f"it list {len(features):,} and {len(barcodes):,}. Use the three that were written together, "
            "with no header in the two lists."
        )
    return _gene_counts(matrix, features, [row[0] for row in barcodes])


def is_cell_ranger(group: Any) -> bool:
    """Test whether a group of an HDF5 file holds a matrix of Cell Ranger's."""
    return all(name in group for name in ("barcodes", "data", "indices", "indptr", "shape"))


def from_cell_ranger(group: Any) -> LabelledMatrix:
    """Read the gene counts in such a group: "matrix" or, before Cell Ranger 3, one named after a genome."""
    lists = ("features/id", "features/name", "features/feature_type", "genes", "gene_names")
    barcodes, *fields = (
        group[name].asstr("utf-8")[:].tolist() for name in ("barcodes", *lists) if name in group
    )
    features = list(zip(*fields, strict=True))
    stored = tuple(group[name][:] for name in ("data", "indices", "indptr"))
    matrix = sparse.csc_array(stored, shape=(len(features), len(barcodes)))
    matrix.check_format(full_check=True)
    return _gene_counts(matrix, features, barcodes)


def _gene_counts(matrix: Any, features: Sequence[Sequence[str]], barcodes: list[str]) -> LabelledMatrix:
    """Label a matrix of features by cells. A feature has its id, and perhaps a symbol and a type."""
    matrix, notes = matrix.tocsr(), ReaderNotes()
    # Antibodies and guides are counted on other scales.
    kinds = np.array([row[2].title() if len(row) > 2 else _GENES for row in features], dtype=object)
    if _GENES in kinds and (others := sorted(set(kinds) - {_GENES})):
        notes.add("Left out the features that are not genes: {}.", ", ".join(map(quote, others)))
        matrix, features = matrix[kinds == _GENES], list(compress(features, kinds == _GENES))
    names = distinct_names([row[:2][-1] for row in features], [row[0] for row in features], notes)
    return LabelledMatrix(matrix.T, names, pd.Index(barcodes, dtype=object, name="barcode"), tuple(notes))
