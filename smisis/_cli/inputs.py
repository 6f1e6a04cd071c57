"""The tables that the command reads."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from smisis._cli.arguments import READING_OPTIONS
from smisis._cli.messages import say, with_flags
from smisis._files import read_table
from smisis._files.joining import find_ids, join_samples
from smisis.datasets import load_leukemia


def read_inputs(arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows to fit, and those to predict."""
    data = load_leukemia() if arguments.example else _like_file(arguments.file, arguments, "", arguments.id)
    new = None
    if arguments.predict:
        new = _like_file(arguments.predict, arguments, "predict_", arguments.predict_id or arguments.id)
    if arguments.samples:
        ids = arguments.samples_id or (arguments.id if arguments.transpose else None)
        samples = _read(arguments.samples, arguments, "samples_", ids, "--samples-id", transpose=False)
        names = str(arguments.file), str(arguments.samples)
        with _naming({"index_col": "--samples-id" if arguments.transpose else "--id and --samples-id"}):
            data, samples = find_ids(data, samples, names)
            data = join_samples(data, samples, names)
        if new is not None:
            new = _with_covariates(new, samples, data.index.name)
    if data.index.equals(pd.RangeIndex(len(data))) and not arguments.columns:  # there they could pass for ids
        data.index += 1  # so that messages count rows from 1
    return data, new


def _like_file(path: Path, arguments: Namespace, prefix: str, ids: str | None) -> pd.DataFrame:
    if arguments.transpose:
        return _read(path, arguments, prefix, arguments.names_from, "--names-from", transpose=True)
    return _read(path, arguments, prefix, ids, _flag(prefix, "id"), transpose=False)


def _read(
    path: Path, arguments: Namespace, prefix: str, index_col: str | None, index_flag: str, *, transpose: bool
) -> pd.DataFrame:
    options = {
        name: value for name in READING_OPTIONS if (value := getattr(arguments, prefix + name)) is not None
    }
    if prefix == "predict_" and arguments.na_values:
        options.setdefault("na_values", arguments.na_values)  # a code such as -999 must not be predicted from
    with _naming({name: _flag(prefix, name) for name in READING_OPTIONS} | {"index_col": index_flag}):
        return read_table(path, transpose=transpose, index_col=index_col, **options)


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
    covariates = samples.drop(columns=new.columns, errors="ignore").reindex(new.index.astype(str))
    if covariates.isna().all(axis=None):
        return new
    return pd.concat([covariates.set_axis(new.index), new], axis=1)
