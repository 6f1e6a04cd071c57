"""Counts as 10x Genomics' Cell Ranger writes them: a Matrix Market file, with its barcodes and features."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smisis._core.io import raw
from smisis._core.io.cells import clean
from smisis._core.io.expression import distinct_names
from smisis._core.io.messages import ReaderNotes, quote, reading
from smisis._support.arrays import Array
from smisis._support.notes import listed

_MATRIX = re.compile(r"(.*?)(matrix)?\.mtx(\.gz)?")  # GEO puts the sample's name in front
_GENES = "Gene Expression"


class CellCounts(NamedTuple):
    """A sparse matrix of cells by genes, with its labels and what was assumed or skipped."""

    matrix: Any
    genes: list[str]
    barcodes: Array
    remarks: tuple[str, ...]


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
    raise FileNotFoundError(f"{folder} has no matrix.mtx, as a 10x folder has. Name one file, not a folder.")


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


def read_tenx(path: Path) -> CellCounts:
    """Read the gene counts of a 10x folder, or of the .mtx file in one."""
    from scipy.io import mmread

    path, notes = _matrix_in(path) if path.is_dir() else path, ReaderNotes()
    barcodes, features = _lines_beside(path, "barcodes"), _lines_beside(path, "features", "genes")
    with reading(path):
        matrix = sparse.coo_array(mmread(path))
    if matrix.shape != (len(features), len(barcodes)):
        raise ValueError(
            f"{path} has {matrix.shape[0]:,} features by {matrix.shape[1]:,} barcodes, but the files beside "
            f"it list {len(features):,} and {len(barcodes):,}. Use the three that were written together, "
            "with no header in the two lists."
        )
    matrix = matrix.tocsr()
    # Antibodies and guides are counted on other scales.
    kinds = np.array([row[2].title() if len(row) > 2 else _GENES for row in features], dtype=object)
    if _GENES in kinds and (others := sorted(set(kinds) - {_GENES})):
        notes.add("Left out the features that are not genes: {}.", ", ".join(map(quote, others)))
        matrix, features = matrix[kinds == _GENES], [features[at] for at in np.flatnonzero(kinds == _GENES)]
    names = distinct_names([row[:2][-1] for row in features], [row[0] for row in features], notes)
    return CellCounts(matrix.T, names, np.array([row[0] for row in barcodes], dtype=object), tuple(notes))
