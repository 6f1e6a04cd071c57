"""The tables that the command reads."""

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
from smisis._core.io.request import Reading, Request
from smisis._core.results.record.record import Record
from smisis._support.ids import as_text, pair
from smisis._support.marks import annotations_of, patients_of
from smisis.datasets import load_leukemia

_NAMING_COLUMNS = ("formula", "keep", "offset", "exposure", "freq_weights", "var_weights", "strata", "groups")


def read_inputs(arguments: Namespace) -> tuple[Reading, pd.DataFrame | None]:
    """The rows to fit, and those to predict."""
    file = (
        Reading(load_leukemia())
        if arguments.example
        else _like_file(arguments.file, arguments, "", arguments.id)
    )
    data, new = file.frame, None
    if arguments.predict:
        new = _like_file(arguments.predict, arguments, "predict_", arguments.predict_id or arguments.id).frame
    if arguments.samples:
        other = _samples(arguments, file)
        names = str(arguments.file), str(arguments.samples)
        if other.is_positional:
            data = side_by_side(data, other.frame, names)
            say(f"warning: {names[1]} has no ids, so it was matched with {names[0]} by position.")
        else:
            if (
                file.is_transposed and arguments.transpose
            ):  # they have always come from the second table alone
                data = data.drop(columns=[name for name in annotations_of(data) if name in other.frame])
            with _naming({"index_col": "--samples-id" if file.is_transposed else "--id and --samples-id"}):
                data, samples = find_ids(data, other.frame, names)
                data = join_samples(data, samples, names)
            if new is not None:
                new = _with_covariates(new, samples, data.index.name)
    elif file.is_transposed and arguments.id:
        say(f"warning: --id has no effect, since the header of {arguments.file} holds the ids.")
    if data.index.equals(pd.RangeIndex(len(data))) and not arguments.columns:  # there they could pass for ids
        data.index += 1  # so that messages count rows from 1
    return replace(file, frame=data), new


def read_new_rows(arguments: Namespace, record: Record) -> pd.DataFrame:
    """For a stored fit, whose terms say which of a file's annotations are wanted."""
    facts = record.facts
    named = " ".join(map(str, [*facts.kept, *facts.selected, *record.recipe.option_plan.names.values()]))
    new = _like_file(arguments.predict, arguments, "predict_", arguments.predict_id or arguments.id, named)
    if not arguments.samples:
        return new.frame
    other, names = _samples(arguments, new), (str(arguments.predict), str(arguments.samples))
    if other.is_positional:
        say(f"warning: {names[1]} has no ids, so it was matched with {names[0]} by position.")
        return side_by_side(new.frame, other.frame, names)
    with _naming({"index_col": "--samples-id" if new.is_transposed else "--id and --samples-id"}):
        frame, samples = find_ids(new.frame, other.frame, names)
    return _with_covariates(frame, samples, frame.index.name)


def _samples(arguments: Namespace, file: Reading) -> Reading:
    ids = arguments.samples_id or (arguments.id if file.is_transposed else None)
    return _read(arguments.samples, arguments, "samples_", "--samples-id", ids=ids)


def _like_file(path: Path, arguments: Namespace, prefix: str, ids: str | None, named: str = "") -> Reading:
    text = named or " ".join(str(getattr(arguments, name)) for name in _NAMING_COLUMNS)
    return _read(
        path,
        arguments,
        prefix,
        "--names-from" if arguments.transpose else _flag(prefix, "id"),
        transpose=arguments.transpose,
        ids=ids,
        names=arguments.names_from,
        wants=lambda name: bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)),
    )


def _read(path: Path, arguments: Namespace, prefix: str, index_flag: str, **options: Any) -> Reading:
    options |= {
        name: value for name in READING_OPTIONS if (value := getattr(arguments, prefix + name)) is not None
    }
    if prefix == "predict_" and arguments.na_values:
        options.setdefault("na_values", arguments.na_values)  # a code such as -999 must not be predicted from
    with _naming({name: _flag(prefix, name) for name in READING_OPTIONS} | {"index_col": index_flag}):
        return read_and_warn(Request(path, **options))


def _flag(prefix: str, name: str) -> str:
    return f"--{prefix}{name}".replace("_", "-")


@contextmanager
def _naming(flags: dict[str, str]) -> Iterator[None]:
    """Errors and warnings name these flags for read_table's keywords."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {with_flags(str(message), flags)}")
        try:
            yield
        except ValueError as error:
            raise ValueError(with_flags(str(error), flags)) from None


def _with_covariates(new: pd.DataFrame, samples: pd.DataFrame, id_column: object) -> pd.DataFrame:
    """New rows take the columns that they lack from the table of samples, where it lists them."""
    if isinstance(id_column, str) and id_column in new.columns:
        new = new.set_index(id_column)
    elif isinstance(new.index, pd.RangeIndex):
        return new
    rows = pair(as_text(new.index), samples.index, patients_of(samples)).rows
    covariates = samples.drop(columns=new.columns, errors="ignore").reset_index(drop=True).reindex(rows)
    if covariates.isna().all(axis=None):
        return new
    return pd.concat([covariates.set_axis(new.index), new], axis=1)
