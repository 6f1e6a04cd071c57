"""One table from the named objects that R and MATLAB save: the largest, and the vectors that fit it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from smisis._core.io.findings import first_few, quote
from smisis._core.io.request import Reading, Request
from smisis._core.io.typed import typed_reading
from smisis._support.marks import mark_annotations


def objects_reading(objects: Mapping[str, Any], request: Request) -> Reading:
    """A table is a DataFrame, a vector a Series, and anything else is left out."""
    tables = {name: one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    vectors = {name: one for name, one in objects.items() if isinstance(one, pd.Series) and len(one) > 1}
    if request.sheet is not None and request.sheet not in tables:
        raise ValueError(
            f"There is no table {quote(request.sheet)}. With sheet=, choose from {_listed(tables)}."
        )
    if not tables:
        raise ValueError(
            f"The file holds no data frame or matrix, only {_listed(objects) or 'nothing'}. Save the values "
            "as one; for an ExpressionSet, exprs() and pData()."
        )
    name = request.sheet or max(tables, key=lambda name: tables[name].size)
    table = tables[name]
    is_matrix = all(pd.api.types.is_numeric_dtype(dtype) for dtype in set(table.dtypes))
    lengths = {len(vector) for vector in vectors.values() if not _is_names(vector)}
    is_turned = is_matrix and request.names is None and request.transpose
    if is_matrix and not request.transpose and len(table) not in lengths and table.shape[1] in lengths:
        is_turned = True
        request.notes.add(
            "{} was transposed, since the vectors beside it have a value a column.", quote(name)
        )
    if is_turned:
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
            "Read the largest table, {}. To choose, use sheet=.", f"{quote(name)}, not {_listed(others)}"
        )
    reading = typed_reading(table, request)
    return replace(reading, is_transposed=reading.is_transposed or is_turned)


def _listed(names: Any) -> str:
    return first_few([quote(name) for name in names])


def _is_names(vector: pd.Series) -> bool:
    return pd.api.types.infer_dtype(vector) == "string" and vector.is_unique


def _with_vectors(table: pd.DataFrame, vectors: Mapping[str, pd.Series], request: Request) -> pd.DataFrame:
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
