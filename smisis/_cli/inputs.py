"""Read the command's tables: FILE, --samples and --predict."""

import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from smisis._cli.arguments import READING_OPTIONS
from smisis._cli.messages import say, with_flags
from smisis._core.io.joining import find_ids, join_samples, side_by_side
from smisis._core.io.reading import read_and_warn
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.results.record.record import Record
from smisis._support.ids import annotations_of, as_text, pair, patients_of
from smisis.datasets import load_leukemia

# The arguments whose text may name columns.
_NAMING_COLUMNS = (
    "formula",
    "keep",
    "offset",
    "exposure",
    "freq_weights",
    "var_weights",
    "strata",
    "groups",
    "random",
)


def read_inputs(arguments: Namespace) -> tuple[ReadResult, pd.DataFrame | None]:
    """Return the rows to fit, joined with --samples, and the rows of --predict if there are any."""
    named = " ".join(str(getattr(arguments, name)) for name in _NAMING_COLUMNS)
    if arguments.example:
        file = ReadResult(load_leukemia())
    else:
        file = _like_file(arguments.file, arguments, "", arguments.id, named)
    data = file.frame
    new = _read_predict(arguments, named).frame if arguments.predict else None
    if arguments.samples:
        data, samples = _match_samples(
            file, arguments.file, arguments, replaces_annotations=arguments.transpose
        )
        if samples is not None:
            with _naming(_id_flags(file)):
                data = join_samples(data, samples, (str(arguments.file), str(arguments.samples)))
            if new is not None:
                new = _with_covariates(new, samples, data.index.name)
    elif file.is_transposed and arguments.id:
        say(f"warning: --id has no effect, since the header of {arguments.file} holds the ids.")
    if data.index.equals(pd.RangeIndex(len(data))) and not arguments.columns:  # there they could pass for ids
        data.index += 1  # so that messages count rows from 1
    return replace(file, frame=data), new


def read_new_rows(arguments: Namespace, record: Record) -> pd.DataFrame:
    """Return the rows of --predict for a stored fit, with the covariates that --samples has for them."""
    facts = record.facts
    labels = [each.predicted.columns for each in record.mixed.components] if record.mixed else []
    named = " ".join(
        map(str, [*facts.kept, *facts.selected, *record.recipe.option_plan.names.values(), *labels])
    )
    file = _read_predict(arguments, named)
    if not arguments.samples:
        return file.frame
    new, samples = _match_samples(file, arguments.predict, arguments)
    return new if samples is None else _with_covariates(new, samples, new.index.name)


def _read_predict(arguments: Namespace, named: str) -> ReadResult:
    return _like_file(arguments.predict, arguments, "predict_", arguments.predict_id or arguments.id, named)


def _match_samples(
    file: ReadResult, path: Path, arguments: Namespace, *, replaces_annotations: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Read --samples, and return the frame of `file` and that table, each indexed by its sample ids.

    A table without ids is put beside the frame by position instead, and None is returned for it. With
    `replaces_annotations`, a transposed file loses the annotations that the table has as well.
    """
    ids = arguments.samples_id or (arguments.id if file.is_transposed else None)
    samples = _read(arguments.samples, arguments, "samples_", "--samples-id", ids=ids)
    frame, names = file.frame, (str(path), str(arguments.samples))
    if samples.is_positional:
        frame = side_by_side(frame, samples.frame, names)
        say(f"warning: {names[1]} has no ids, so it was matched with {names[0]} by position.")
        return frame, None
    if replaces_annotations and file.is_transposed:
        frame = frame.drop(columns=[name for name in annotations_of(frame) if name in samples.frame])
    with _naming(_id_flags(file)):
        frame, indexed = find_ids(frame, samples.frame, names)
    return frame, indexed


def _id_flags(file: ReadResult) -> dict[str, str]:
    return {"index_col": "--samples-id" if file.is_transposed else "--id and --samples-id"}


def _like_file(path: Path, arguments: Namespace, prefix: str, ids: str | None, named: str) -> ReadResult:
    """Read FILE, or new rows laid out like it, with the annotations that the text `named` mentions."""
    return _read(
        path,
        arguments,
        prefix,
        "--names-from" if arguments.transpose else _flag(prefix, "id"),
        transpose=arguments.transpose,
        ids=ids,
        names=arguments.names_from,
        wants=lambda name: bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", named)),
    )


def _read(path: Path, arguments: Namespace, prefix: str, index_flag: str, **options: Any) -> ReadResult:
    """Read a table with the flags that start with `prefix`. `index_flag` is the one that chooses its ids."""
    options |= {
        name: value for name in READING_OPTIONS if (value := getattr(arguments, prefix + name)) is not None
    }
    if prefix == "predict_" and arguments.na_values:
        options.setdefault("na_values", arguments.na_values)  # a code such as -999 must not be predicted from
    with _naming({name: _flag(prefix, name) for name in READING_OPTIONS} | {"index_col": index_flag}):
        return read_and_warn(ReadRequest(path, **options))


def _flag(prefix: str, name: str) -> str:
    return f"--{prefix}{name}".replace("_", "-")


@contextmanager
def _naming(flags: dict[str, str]) -> Iterator[None]:
    """Reword errors and warnings so that they name these flags in place of the keywords of `read_table`."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {with_flags(str(message), flags)}")
        try:
            yield
        except ValueError as error:
            raise ValueError(with_flags(str(error), flags)) from None


def _with_covariates(new: pd.DataFrame, samples: pd.DataFrame, id_column: object) -> pd.DataFrame:
    """Give new rows the columns that they lack from the table of samples, where it lists those rows."""
    if isinstance(id_column, str) and id_column in new.columns:
        new = new.set_index(id_column)
    elif isinstance(new.index, pd.RangeIndex):
        return new
    rows = pair(as_text(new.index), samples.index, patients_of(samples)).rows
    covariates = samples.drop(columns=new.columns, errors="ignore").reset_index(drop=True).reindex(rows)
    if covariates.isna().all(axis=None):
        return new
    return pd.concat([covariates.set_axis(new.index), new], axis=1)
