"""Matrices of relatedness, as GCTA, PLINK and GEMMA write them, or as a square table."""

import io
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.io.messages import ReaderNotes, check_unique, first_few, first_few_quoted, parsing, quote
from smisis._core.io.raw import decode_lines, read_bytes
from smisis._core.io.reading import read_file
from smisis._core.io.request import ReadRequest
from smisis._support.arrays import Array, Floats
from smisis._support.checks import require

Kinship: TypeAlias = Floats | sparse.csr_array

_AGAIN = "Copy or write the files again."
_COMPRESSED = ("", ".gz", ".zst")


def read_kinship(path: str | os.PathLike[str]) -> tuple[Kinship, pd.DataFrame | None]:
    """Read a square matrix of relatedness, and the ids of its samples.

    `path` is any file of a set, or the set's prefix. The ids are text, in the columns "FID", if the file has
    one, and "IID". They are None if the format has none. Only GCTA's .grm.sp gives a sparse matrix.

    KING's kinship coefficients are doubled, which makes them relationships, with one on the diagonal.
    """
    file, ending = _find_matrix(Path(path).expanduser())
    if ending is None:
        return _read_square_table(file)
    if ending == ".kin0":
        raise ValueError(
            f"{file} lists pairs of relatives, and may leave out samples and pairs. Write the whole matrix "
            "with `plink2 --make-rel`, and give its .rel file."
        )
    id_ending, read = _FORMATS[ending]
    prefix = file.name[: file.name.lower().rindex(ending.lower())]
    ids = _read_ids(file.with_name(prefix + id_ending)) if id_ending else None
    with _naming(file):
        matrix = read(file, 0 if ids is None else len(ids))
        _check_finite(matrix, ids)
    return matrix, ids


def _find_matrix(path: Path) -> tuple[Path, str | None]:
    """Find the file with the numbers, and the ending that tells its format, if one does."""
    name, endings = path.name, list(_FORMATS)
    if path.is_file():
        for ending in [*endings, ".kin0"]:
            if name.lower().endswith(tuple(ending.lower() + packing for packing in _COMPRESSED)):
                return path, ending
    if companion := re.fullmatch(r"(.*)(\.grm|\.rel|\.king)(\.id|\.N\.bin|)", name):
        name, endings = companion[1], [ending for ending in endings if ending.startswith(companion[2])]
    elif path.is_file():
        return path, None
    files = [(path.parent / (name + end + packing), end) for end in endings for packing in _COMPRESSED]
    found = [(file, ending) for file, ending in files if file.is_file()]
    if not found:
        raise FileNotFoundError(
            f"There is no kinship matrix at {path}: no file {name} that ends in {', '.join(endings)}. "
            "Check the name and the working folder."
        )
    if len(found) > 1:
        names = first_few([file.name for file, _ in found])
        raise ValueError(f"{path} could mean any of {names}. Give the whole name of one.")
    return found[0]


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _content(file: Path) -> bytes:
    if file.suffix.lower() != ".zst":
        return read_bytes(file)
    pyarrow = require("pyarrow", "parquet", "Reading a file compressed with Zstandard")
    with parsing("Zstandard"), pyarrow.input_stream(file, compression="zstd") as stream:
        return bytes(stream.read())


def _lines(file: Path) -> list[tuple[int, str]]:
    """Read the lines that are not blank, with their numbers."""
    notes = ReaderNotes()
    numbered = enumerate(decode_lines(_content(file), None, notes), 1)
    for note in notes:
        warnings.warn(f"{file}: {note}", stacklevel=2)
    if not (lines := [(number, line) for number, line in numbered if line and not line.isspace()]):
        raise ValueError(f"The file is empty. {_AGAIN}")
    return lines


def _read_ids(file: Path) -> pd.DataFrame:
    """Read FID and IID, or IID alone. PLINK 2 names the columns in a first line that starts with #."""
    if not file.is_file():
        raise FileNotFoundError(
            f"{file} does not exist. It names the samples of the kinship matrix, so keep the two together."
        )
    with _naming(file):
        rows = [(number, line.split()) for number, line in _lines(file)]
        names = ["FID", "IID"] if len(rows[0][1]) > 1 else ["IID"]
        if (first := [cell.lstrip("#") for cell in rows[0][1]])[0] in ("FID", "IID") and "IID" in first:
            names, rows = first, rows[1:]
        for number, cells in rows:
            if len(cells) != len(names):
                raise ValueError(
                    f"Line {number} is {quote(' '.join(cells))}, but should have {' and '.join(names)}."
                )
        ids = pd.DataFrame([cells for _, cells in rows], columns=names, dtype=object)
        ids = ids.filter(["FID", "IID"])
        check_unique(map(" ".join, ids.to_numpy()), "sample ids")
    return ids


def _check_finite(matrix: Kinship, ids: pd.DataFrame | None) -> None:
    if np.isfinite(matrix.data if isinstance(matrix, sparse.csr_array) else matrix).all():
        return
    entries = sparse.coo_array(matrix)
    counts = np.bincount(entries.row[~np.isfinite(entries.data)])
    worst = int(counts.argmax())
    sample = f"row {worst + 1}" if ids is None else f"sample {quote(ids['IID'].iloc[worst])}"
    raise ValueError(
        f"The matrix has missing or infinite entries, most of them for {sample}. Fill them in, or compute it "
        "again without the samples that lack genotypes."
    )


# The formats


def _mirrored(matrix: Floats) -> Floats:
    """Copy the lower triangle to the upper one, in place, if that holds only zeros."""
    if not any(row[at + 1 :].any() for at, row in enumerate(matrix)):
        for at, row in enumerate(matrix):
            row[at + 1 :] = matrix[at + 1 :, at]
    return matrix


def _read_binary(file: Path, n: int, has_diagonal: bool = True, is_gcta: bool = False) -> Floats:
    """Read a square or a lower triangle by rows, of 4 or 8 bytes a number. The file's size tells which."""
    is_packed = file.suffix.lower() in _COMPRESSED
    content: Array = np.frombuffer(_content(file), np.uint8) if is_packed else np.fromfile(file, np.uint8)
    triangle, square = np.arange(n) + has_diagonal, np.full(n, n)
    layouts = [(triangle, 4)] if is_gcta else [(triangle, 4), (triangle, 8), (square, 4), (square, 8)]
    sizes = {int(lengths.sum()) * width: (lengths, width) for lengths, width in layouts}
    if len(content) not in sizes:
        raise ValueError(
            f"The file has {len(content):,} bytes, but the {n:,} samples of its .id file need "
            f"{' or '.join(f'{size:,}' for size in sorted(sizes))}. It is cut short, is one part of a "
            f"parallel run, or belongs to other samples. {_AGAIN}"
        )
    lengths, width = sizes[len(content)]
    matrix = np.zeros((n, n))
    for row, values in zip(matrix, np.split(content.view(f"<f{width}"), lengths.cumsum()[:-1]), strict=True):
        row[: len(values)] = values
    return _mirrored(matrix)


def _cells(line: str) -> list[str]:
    """Split a line at spaces, tabs or semicolons, or else at commas."""
    cells = line.replace(";", " ").split()
    return line.strip().split(",") if len(cells) == 1 or cells[0].endswith(",") else cells


def _read_rows(file: Path, n: int = 0, has_diagonal: bool = True) -> Floats:
    """Read a square or a lower triangle, with a line a row. Without `n`, the lines tell the size."""
    lines = _lines(file)
    n, is_triangle = n or len(lines), len(_cells(lines[0][1])) == 1
    skipped = int(is_triangle and not has_diagonal)
    if len(lines) != n - skipped:
        raise ValueError(
            f"The file has {len(lines):,} rows, but the {n:,} samples of its .id file need {n - skipped:,}. "
            f"It is cut short, or belongs to other samples. {_AGAIN}"
        )
    matrix = np.zeros((n, n))
    for at, (number, line) in enumerate(lines):
        cells, length = _cells(line), at + 1 if is_triangle else n
        if len(cells) != length:
            raise ValueError(
                f"Line {number} has {len(cells):,} cells, but needs {length:,} in a matrix of {n:,} rows. "
                f"The file is damaged or cut short. {_AGAIN}"
            )
        try:
            matrix[at + skipped, :length] = cells
        except ValueError as error:
            raise ValueError(f"Line {number} should hold only numbers ({error}).") from None
    return _mirrored(matrix)


def _from_king(coefficients: Floats) -> Floats:
    np.fill_diagonal(coefficients, 0.5)  # a triangle leaves it out
    coefficients *= 2
    return coefficients


def _read_pairs(file: Path, n: int, is_sparse: bool) -> Kinship:
    """Read GCTA's lists, in which a line has the places of two samples and, last, their relationship.

    A .grm file counts from 1, gives the number of variants third and has every pair. A .grm.sp counts from 0.
    """
    content, width = _content(file), 3 if is_sparse else 4
    with parsing("a list of pairs", _AGAIN):
        table = pd.read_csv(io.BytesIO(content), sep=r"\s+", header=None, dtype=float).to_numpy()
    if table.shape[1] != width:
        raise ValueError(f"Each line should have {width} numbers, but has {table.shape[1]}. {_AGAIN}")
    places = table[:, :2] - (not is_sparse)
    if (is_bad := ~np.isin(places, np.arange(n)).all(axis=1)).any():
        first, second = table[is_bad.argmax(), :2]
        raise ValueError(
            f"The file has the pair ({first:g}, {second:g}), but its .id file lists {n:,} samples, which "
            f"count from {int(not is_sparse)}. {_AGAIN}"
        )
    rows, columns = places.max(axis=1).astype(np.intp), places.min(axis=1).astype(np.intp)
    lower = sparse.csr_array((table[:, -1], (rows, columns)), shape=(n, n))
    lower.sum_duplicates()  # SciPy 1.13.0 leaves that undone
    if lower.nnz < len(table):
        raise ValueError("The file lists a pair of samples twice. Keep one triangle of the matrix.")
    found, needed = (np.count_nonzero(rows == columns), n) if is_sparse else (len(table), n * (n + 1) // 2)
    if found < needed:
        raise ValueError(
            f"The file has {found:,} {'diagonal entries' if is_sparse else 'pairs'}, but the {n:,} samples "
            f"of its .id file need {needed:,}. It is cut short, or belongs to other samples. {_AGAIN}"
        )
    return sparse.csr_array(lower + sparse.tril(lower, -1).T) if is_sparse else _mirrored(lower.toarray())


def _read_square_table(file: Path) -> tuple[Floats, pd.DataFrame | None]:
    """Read a table with the ids above and beside it, or one of nothing but numbers."""
    with _naming(file):
        if _is_bare_square(file):
            matrix = _read_rows(file)
            _check_finite(matrix, None)
            return matrix, None
    # Transposed, the ids on both sides stay text, with their leading zeros. The reader's notes on what it
    # took for the header are needless, since the two sides must agree.
    table = read_file(ReadRequest(file, transpose=True)).frame.T
    beside, above = [str(label) for label in table.index], [str(label) for label in table.columns]
    with _naming(file):
        if len(beside) != len(above):
            raise ValueError(
                f"The table has {len(beside):,} rows and {len(above):,} columns after the first. A kinship "
                "matrix is square, with the samples' ids in its first row and its first column."
            )
        check_unique(beside, "sample ids")
        table = table.set_axis(above, axis=1)
        if set(above) == set(beside):
            table = table[beside]
        elif list(map(_as_r_name, above)) != list(map(_as_r_name, beside)):
            raise ValueError(
                f"The ids {first_few_quoted(sorted(set(above) ^ set(beside)))} are in only one of the first "
                "row and the first column. Both should name the same samples."
            )
        try:
            matrix = np.array(table, dtype=float, order="C")
        except ValueError as error:
            raise ValueError(f"The matrix should hold only numbers ({error}).") from None
        ids = pd.DataFrame({"IID": beside}, dtype=object)
        _check_finite(matrix, ids)
    return matrix, ids


def _is_bare_square(file: Path) -> bool:
    """Tell whether the first line is a row of the matrix, though ids may be numbers too.

    A line of ids has one cell less than the file has lines, and seldom a fraction.
    """
    with io.BytesIO(_content(file)) as content:
        first = next((line for line in content if line.strip()), b"").decode("utf-8-sig", "replace")
        n_lines = 1 + sum(not line.isspace() for line in content)
    try:
        values = np.array(_cells(first) if first.strip() else ["none"], dtype=float)
    except ValueError:
        return False
    return len(values) == n_lines or (len(values) != n_lines - 1 and bool((values % 1).any()))


def _as_r_name(label: str) -> str:
    """Spell an id as R's read.table spells a column's name."""
    return re.sub(r"[^\w.]", ".", label if label[:1].isalpha() else f"X{label}")


# By the matrix's ending: the ending of the file of ids, and the reader, which takes the number of ids.
_FORMATS: dict[str, tuple[str, Callable[[Path, int], Kinship]]] = {
    ".grm.bin": (".grm.id", lambda file, n: _read_binary(file, n, is_gcta=True)),
    ".grm.sp": (".grm.id", lambda file, n: _read_pairs(file, n, is_sparse=True)),
    ".grm": (".grm.id", lambda file, n: _read_pairs(file, n, is_sparse=False)),
    ".rel.bin": (".rel.id", _read_binary),
    ".rel": (".rel.id", _read_rows),
    ".king.bin": (".king.id", lambda file, n: _from_king(_read_binary(file, n, has_diagonal=False))),
    ".king": (".king.id", lambda file, n: _from_king(_read_rows(file, n, has_diagonal=False))),
    ".cXX.txt": ("", _read_rows),
    ".sXX.txt": ("", _read_rows),
}
