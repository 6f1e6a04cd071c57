"""One table from the several objects that R or MATLAB saved in a file."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from smisis._core.io.messages import first_few_quoted, quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.typed import from_typed_frame, sparse_frame, transposed
from smisis._support.ids import as_text, mark_annotations

_MOST_RESPONSES = 20  # columns of a matrix that is taken to describe the samples
_MOST_CELLS_WRITTEN_OUT = 2**22
# The part of the samples that a name speaks of. A short form must be a word, or follow an x or y, as in Xte.
_PART = re.compile(
    r"train(ing)?|test(ing)?|valid(ation)?|holdout|(?:(?<![a-z])|(?<=(?<![a-z])[xy]))(trn?|te|tst|val)(?![a-z])"
)
_SHORT_FORMS = {"tr": "train", "trn": "train", "te": "test", "tst": "test", "val": "valid"}


def frame_of_sparse(matrix: Any, rows: Any = None, names: Any = None) -> pd.DataFrame:
    """Make a frame of a sparse matrix. A large one stays sparse."""
    if matrix.shape[0] * matrix.shape[1] <= _MOST_CELLS_WRITTEN_OUT:
        return pd.DataFrame(matrix.toarray(), rows, names)
    return sparse_frame(matrix, rows, names)


def from_objects(objects: Mapping[str, Any], request: ReadRequest) -> ReadResult:
    """Make one table from the objects: the largest, with the vectors and narrow matrices that fit it.

    Among `objects`, a table is a DataFrame and a vector a Series. Anything else is left out.
    """
    tables = {name: one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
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
    table, companions = tables[name], _companions(name, objects)
    lengths = _numbers_of_samples(table, companions.values())
    is_transposed = _is_numeric(table) and request.names is None and request.transpose
    if (
        _is_numeric(table)
        and not request.transpose
        and len(table) not in lengths
        and table.shape[1] in lengths
    ):
        is_transposed = True
        request.notes.add(
            "{} was transposed, since the vectors beside it have a value a column.", quote(name)
        )
    if is_transposed:
        table, request = transposed(table), replace(request, transpose=False)
    used = {name}
    if isinstance(table.columns, pd.RangeIndex):
        fitting = [
            key
            for key, one in companions.items()
            if len(one) == table.shape[1] != len(table) and _is_names(one)
        ]
        numbered = [f"{_last_part(name)}{at + 1}" for at in range(table.shape[1])]
        table = table.set_axis(companions[fitting[0]].tolist() if fitting else numbered, axis=1)
        used.update(fitting[:1])
    beside = {
        key: one
        for key, one in companions.items()
        if len(one) == len(table) and key not in used and key not in table.columns
    }
    if beside and not request.transpose:
        table = _with_companions(table, beside, request)
        used.update(beside)
    if request.sheet is None and (others := [key for key in objects if key not in used]):
        request.notes.add(
            "Read the largest table, {}. To choose, use sheet=.",
            f"{quote(name)}, not {first_few_quoted(others)}",
        )
    reading = from_typed_frame(table, request)
    return replace(reading, is_transposed=reading.is_transposed or is_transposed)


def _last_part(name: str) -> str:
    return name.rpartition("$")[2]


def _is_numeric(table: pd.DataFrame) -> bool:
    return all(pd.api.types.is_numeric_dtype(dtype) for dtype in set(table.dtypes))


def _is_names(one: pd.Series | pd.DataFrame) -> bool:
    return isinstance(one, pd.Series) and pd.api.types.infer_dtype(one) == "string" and one.is_unique


def _numbers_of_samples(table: pd.DataFrame, companions: Collection[Any]) -> set[int]:
    """Give the lengths of the vectors that fit the table. Matrices may describe genes, and so come second."""
    vectors = {len(one) for one in companions if isinstance(one, pd.Series) and not _is_names(one)}
    return vectors & set(table.shape) or {len(one) for one in companions if isinstance(one, pd.DataFrame)}


def _companions(name: str, objects: Mapping[str, Any]) -> dict[str, Any]:
    """Find the vectors, and the narrow matrices such as cbind(time, status), that may go with this table."""
    table, found, rivals = objects[name], dict[str, Any](), []
    for key, one in objects.items():
        if isinstance(one, pd.Series) and len(one) > 1:
            found[key] = one
        elif not isinstance(one, pd.DataFrame) or key == name:
            continue
        elif not name.startswith(key.removesuffix(_last_part(key))):  # it is in a list of its own
            rivals.append(key)
        elif one.shape[1] == 1 and len(one) > 1:
            found[key] = one.iloc[:, 0]
        elif _may_be_responses(one, table):
            found[key] = one
        else:
            rivals.append(key)
    return {
        key: one
        for key, one in found.items()
        if not _is_of_another_part(key, name, found)
        and not any(_goes_with(key, rival, name, found) for rival in rivals)
    }


def _may_be_responses(one: pd.DataFrame, table: pd.DataFrame) -> bool:
    if one.shape[1] > _MOST_RESPONSES or len(one) not in table.shape or not _is_numeric(one):
        return False
    # Its rows must be the table's samples, and its columns must not be the table's own, as a test set's are.
    samples = [as_text(side) for side in table.axes if len(side) == len(one)]
    has_labels = not any(isinstance(index, pd.RangeIndex) for index in (one.index, *table.axes))
    if has_labels and not any(side.isin(as_text(one.index)).all() for side in samples):
        return False
    if isinstance(one.columns, pd.RangeIndex):
        return one.shape[1] != table.shape[1]
    return not one.columns.isin(table.columns).any()


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", ".", name).lower()


def _parts(name: str) -> set[str]:
    """List the parts of the samples that a name speaks of: "train", "test", "valid" or "holdout"."""
    found = (re.sub("(ing|ation)$", "", match[0]) for match in _PART.finditer(_words(name)))
    return {_SHORT_FORMS.get(word, word) for word in found}


def _stem(name: str) -> str:
    return re.sub(r"[\W_]", "", _PART.sub("", _words(name)))


def _is_of_another_part(key: str, name: str, keys: Collection[str]) -> bool:
    """Return whether the names alone show that `key` describes other samples than the table `name`.

    They do if both name a part, as y.te and x.tr, or if a namesake fits the table, as y beside ytest and x. A
    name without a part stands for the training samples. A lone `test` may well be a variable.
    """
    own, tables = _parts(key), _parts(name)
    if (own or {"train"}) & (tables or {"train"}):
        return False
    if own and tables and re.fullmatch("[xy]", _stem(key)):
        return True
    return bool(_stem(key)) and any(
        _stem(other) == _stem(key) and (_parts(other) or {"train"}) & (tables or {"train"}) for other in keys
    )


def _goes_with(key: str, rival: str, name: str, keys: Mapping[str, Any]) -> bool:
    """Return whether the object `key` belongs to the table `rival` rather than to the table `name`.

    It does if it is in the rival's own list, as test$y; if it differs from another object as the two tables
    differ, as yt from y beside xt and x; or if it shares a word such as "test" with the rival alone.
    """
    inside = rival.removesuffix(_last_part(rival))
    if key.startswith(inside) and not name.startswith(inside):
        return True
    own, its, tables = map(_parts, (key, rival, name))
    return bool(own & its - tables) or any(
        _difference(other, key) == _difference(name, rival) for other in keys
    )


def _difference(first: str, second: str) -> tuple[str, str]:
    """Give what is left of two names without their common start and end."""
    start = len(os.path.commonprefix([first, second]))
    first, second = first[start:], second[start:]
    end = len(os.path.commonprefix([first[::-1], second[::-1]]))
    return first[: len(first) - end], second[: len(second) - end]


def _with_companions(
    table: pd.DataFrame, companions: Mapping[str, Any], request: ReadRequest
) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for key, one in companions.items():
        has_labels = not any(isinstance(index, pd.RangeIndex) for index in (one.index, table.index))
        if has_labels and not (labels := as_text(one.index)).equals(samples := as_text(table.index)):
            if not (labels.is_unique and samples.isin(labels).all()):
                raise ValueError(f"The names of {quote(key)} are not those of the samples. Make them agree.")
            one = one.iloc[labels.get_indexer(samples)]
        parts = [(_last_part(key), one)] if isinstance(one, pd.Series) else one.items()
        for number, (label, values) in enumerate(parts, 1):
            name = label if isinstance(label, str) and label else f"{_last_part(key)}{number}"
            if name in columns or name in table.columns:
                name = key.replace("$", ".") + ("" if isinstance(one, pd.Series) else f".{name}")
            columns[name] = values.array
        how = "by name" if has_labels else "by position"
        if isinstance(one, pd.DataFrame):
            how += f", as {first_few_quoted(list(columns)[-one.shape[1] :])}"
        request.notes.add("Vectors were added as columns: {}.", f"{quote(key)} ({how})")
    table = pd.concat([pd.DataFrame(columns, table.index), table], axis=1)
    mark_annotations(table, columns)
    return table
