"""The last steps for formats whose columns already have names and types."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from smisis._core.io.assembly import ANNOTATION_NOTE, check_unique, position_of
from smisis._core.io.findings import quote
from smisis._core.io.request import Reading, Request
from smisis._core.io.variables import clean, note_lookalikes


@contextmanager
def parsing(what: str, remedy: str = "Copy or export it again.") -> Iterator[None]:
    """Each library has its own errors for a damaged file, so all are caught."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise ValueError(
            f"The file is damaged or cut short, or holds what {what} cannot read ({cause}). {remedy}"
        ) from error


def typed_reading(frame: pd.DataFrame, request: Request) -> Reading:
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
        return Reading(frame.T, is_transposed=True)
    for name in others:
        labels = dict.fromkeys(value for value in frame[name] if isinstance(value, str))
        note_lookalikes(name, labels, request.notes)
    return Reading(frame)


def _in_both_types(codes: Any) -> list[Any]:
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
    return [*map(str, codes), *numbers]


def with_value_labels(
    frame: pd.DataFrame, labels: dict[str, dict[Any, str]], request: Request
) -> pd.DataFrame:
    """Stata's and SPSS's. A variable with a label for each of its values is a factor, in its codes' order."""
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
