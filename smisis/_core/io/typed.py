"""The last steps for formats whose columns already have names and types, such as R's and Stata's."""

from typing import Any

import pandas as pd
from scipy import sparse

from smisis._core.io.assembly import ANNOTATION_NOTE
from smisis._core.io.cells import clean, note_lookalikes
from smisis._core.io.messages import check_unique, position_of, quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._support.ids import mark_counted_from_one


def from_typed_frame(frame: pd.DataFrame, request: ReadRequest) -> ReadResult:
    """Apply the request's options to a frame that a library has read."""
    if request.skip_lines:
        raise ValueError("The format has no lines. Leave out skip_lines=.")
    if frame.empty:
        raise ValueError("The file has no rows of data.")
    for option in ("sep", "decimal"):
        if getattr(request, option) is not None:
            request.notes.add("No effect on this format: {}.", f"{option}=")
    names = [clean(str(name)) for name in frame.columns]
    check_unique(names, "column names")
    frame.columns = pd.Index(names)

    index_col = request.names if request.transpose else request.ids
    # Whole numbers as row names may be no more than what a subset left, so a first column of text wins.
    is_numbered = (
        frame.index.name is None and frame.index.dtype.kind == "i" and frame.dtypes.iloc[0].kind == "O"
    )
    if index_col is None and request.transpose and (isinstance(frame.index, pd.RangeIndex) or is_numbered):
        index_col = names[0]
    if index_col is not None and index_col != frame.index.name:
        frame.index = pd.Index(frame.pop(names[position_of(index_col, names)]))
    if request.na_values:
        frame = frame.mask(frame.isin(_in_both_types(request.na_values)))
    others = [str(name) for name, dtype in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]
    if request.transpose:
        for name in others:
            request.notes.add(ANNOTATION_NOTE, quote(name))
        frame = frame.drop(columns=others).rename(index=lambda name: clean(str(name))).rename_axis(None)
        check_unique(frame.index, "row names")
        return ReadResult(transposed(frame), is_transposed=True)
    for name in others:
        labels = dict.fromkeys(value for value in frame[name] if isinstance(value, str))
        note_lookalikes(name, labels, request.notes)
    return ReadResult(frame)


def mark_row_numbers_of_r(frame: pd.DataFrame) -> None:
    """Mark a frame that R wrote as counted from 1, if its row names are bare numbers that may be."""
    labels = frame.index
    if not labels.name and all(str(label).isdecimal() and label not in (0, "0") for label in labels):
        mark_counted_from_one(frame)


def sparse_frame(matrix: Any, rows: Any, names: Any) -> pd.DataFrame:
    """Make a frame of sparse columns. `DataFrame.sparse.from_spmatrix` may take the zeros for NaN."""
    arrays: Any = pd.arrays.SparseArray
    matrix = sparse.csc_matrix(matrix)
    frame = pd.DataFrame({at: arrays.from_spmatrix(matrix[:, at]) for at in range(matrix.shape[1])}, rows)
    return frame.set_axis(pd.RangeIndex(matrix.shape[1]) if names is None else names, axis=1)


def transposed(frame: pd.DataFrame) -> pd.DataFrame:
    """Transpose a frame. One of sparse columns is not written out on the way."""
    if (
        all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in set(frame.dtypes))
        and frame.size
    ):
        return sparse_frame(frame.sparse.to_coo().T, frame.columns, frame.index)  # type: ignore[attr-defined]
    return frame.T


def _in_both_types(codes: Any) -> list[Any]:
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
    return [*map(str, codes), *numbers]


def with_value_labels(
    frame: pd.DataFrame, labels: dict[str, dict[Any, str]], request: ReadRequest
) -> pd.DataFrame:
    """Apply Stata's or SPSS's value labels.

    A variable with a label for each of its values becomes a factor, with levels in the order of its codes.
    """
    for name, meanings in labels.items():
        codes = sorted(frame[name].dropna().unique())
        texts = [meanings[code] for code in codes if code in meanings]
        if len(set(texts)) == len(codes):
            frame[name] = pd.Categorical(frame[name].map(meanings), texts)
        elif texts:
            some = next(code for code in codes if code in meanings)
            request.notes.add(
                "Variables with labels for only some values were kept as they are: {}. If such a value "
                "means missing, use na_values=.",
                f"{quote(name)} ({some} is {quote(meanings[some])})",
            )
    for name in [
        str(name) for name, dtype in frame.dtypes.items() if dtype.kind == "O" and dtype != "category"
    ]:
        frame[name] = frame[name].mask(frame[name] == "")  # their way to write missing text
    return frame
