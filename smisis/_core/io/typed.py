"""The last steps for formats whose columns already have names and types, such as R's and Stata's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from smisis._core.io.assembly import ANNOTATION_NOTE
from smisis._core.io.cells import clean, note_lookalikes
from smisis._core.io.messages import check_unique, first_few_quoted, position_of, quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._support.ids import mark_annotations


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
    if index_col is None and request.transpose and isinstance(frame.index, pd.RangeIndex):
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
        return ReadResult(frame.T, is_transposed=True)
    for name in others:
        labels = dict.fromkeys(value for value in frame[name] if isinstance(value, str))
        note_lookalikes(name, labels, request.notes)
    return ReadResult(frame)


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


def from_objects(objects: Mapping[str, Any], request: ReadRequest) -> ReadResult:
    """Make one table from the objects that R or MATLAB saved: the largest, and the vectors that fit it.

    Among `objects`, a table is a DataFrame and a vector a Series. Anything else is left out.
    """
    tables = {name: one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    vectors = {name: one for name, one in objects.items() if isinstance(one, pd.Series) and len(one) > 1}
    if request.sheet is not None and request.sheet not in tables:
        raise ValueError(
            f"There is no table {quote(request.sheet)}. With sheet=, choose from {first_few_quoted(tables)}."
        )
    if not tables:
        raise ValueError(
            f"The file holds no data frame or matrix, only {first_few_quoted(objects) or 'nothing'}. "
            "Save the values as one; for an ExpressionSet, exprs() and pData()."
        )
    name = request.sheet or max(tables, key=lambda name: tables[name].size)
    table = tables[name]
    is_matrix = all(pd.api.types.is_numeric_dtype(dtype) for dtype in set(table.dtypes))
    lengths = {len(vector) for vector in vectors.values() if not _is_names(vector)}
    is_transposed = is_matrix and request.names is None and request.transpose
    if is_matrix and not request.transpose and len(table) not in lengths and table.shape[1] in lengths:
        is_transposed = True
        request.notes.add(
            "{} was transposed, since the vectors beside it have a value a column.", quote(name)
        )
    if is_transposed:
        table, request = table.T, replace(request, transpose=False)
    used = {name}
    if isinstance(table.columns, pd.RangeIndex):
        fitting = [
            key for key, one in vectors.items() if len(one) == table.shape[1] != len(table) and _is_names(one)
        ]
        numbered = [f"{name.rpartition('$')[2]}{at + 1}" for at in range(table.shape[1])]
        table = table.set_axis(vectors[fitting[0]].tolist() if fitting else numbered, axis=1)
        used.update(fitting[:1])
    beside = {
        key: one
        for key, one in vectors.items()
        if len(one) == len(table) and key not in {*used, *table.columns}
    }
    if beside and not request.transpose:
        table = _with_vectors(table, beside, request)
        used.update(beside)
    if request.sheet is None and (others := [key for key in objects if key not in used]):
        request.notes.add(
            "Read the largest table, {}. To choose, use sheet=.",
            f"{quote(name)}, not {first_few_quoted(others)}",
        )
    reading = from_typed_frame(table, request)
    return replace(reading, is_transposed=reading.is_transposed or is_transposed)


def _is_names(vector: pd.Series) -> bool:
    return pd.api.types.infer_dtype(vector) == "string" and vector.is_unique


def _with_vectors(
    table: pd.DataFrame, vectors: Mapping[str, pd.Series], request: ReadRequest
) -> pd.DataFrame:
    columns = {}
    for name, vector in vectors.items():
        has_labels = not any(isinstance(index, pd.RangeIndex) for index in (vector.index, table.index))
        if has_labels and not vector.index.equals(table.index):
            if not (vector.index.is_unique and table.index.isin(vector.index).all()):
                raise ValueError(f"The names of {quote(name)} are not those of the samples. Make them agree.")
            vector = vector.loc[table.index]
        columns[name.rpartition("$")[2]] = vector.array
        how = "name" if has_labels else "position"
        request.notes.add("Vectors were added as columns: {}.", f"{quote(name)} (by {how})")
    table = pd.concat([pd.DataFrame(columns, table.index), table], axis=1)
    mark_annotations(table, columns)
    return table
