"""The files that the command writes."""

import warnings
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from smisis._files.export import csv_bytes
from smisis._model import ISIS
from smisis._results import ISISResults
from smisis._support.extras import require
from smisis._support.writing import atomic_write, check_writable

_FORMATS = {"report": "HTML", "save": "JSON", "coefficients": "CSV", "ranking": "CSV", "predictions": "CSV"}
_MISLEADING_SUFFIXES = {".xlsx", ".xls", ".parquet", ".tsv", ".gz", ".zip", ".pdf", ".pkl"}


def _outputs(arguments: Namespace) -> dict[str, Path]:
    return {name: path for name in _FORMATS if (path := getattr(arguments, name))}


def _inputs(arguments: Namespace) -> list[Path]:
    given = [
        arguments.file,
        arguments.samples,
        arguments.predict,
        arguments.columns,
        arguments.predict_columns,
    ]
    paths = [path for path in given if path]
    genotypes = [path for path in paths if path.suffix.lower() in (".bed", ".pgen")]
    folders = [
        path if path.is_dir() else path.parent for path in paths if path.is_dir() or ".mtx" in path.suffixes
    ]
    return [
        *paths,
        *(path.with_suffix(suffix) for path in genotypes for suffix in (".bim", ".fam", ".pvar", ".psam")),
        *(path for folder in folders for path in folder.glob("*.mtx")),
    ]


def check_outputs(arguments: Namespace) -> None:
    """Refuse now what would fail, or do harm, after the fit."""
    taken: dict[Path, str] = {}
    for name, path in _outputs(arguments).items():
        target = check_writable(path)
        for source in _inputs(arguments):
            if source.exists() and target.exists() and target.samefile(source):
                raise ValueError(f"--{name} would overwrite the input {source}. Give it another name.")
        if taken.setdefault(target, name) != name:
            raise ValueError(
                f"--{taken[target]} and --{name} would both write {path}. Give each its own file."
            )
        if path.suffix.lower() in _MISLEADING_SUFFIXES or str(path) == "-":
            suffix = _FORMATS[name].lower()
            raise ValueError(f"--{name} writes a file of {_FORMATS[name]}, so name it .{suffix}; not {path}.")
    if arguments.report:
        require("matplotlib", "plot", "--report")


def write_outputs(arguments: Namespace, model: ISIS, results: ISISResults, new: pd.DataFrame | None) -> None:
    """No file is replaced until all are written."""
    with ExitStack() as stack:
        paths = {name: stack.enter_context(atomic_write(path)) for name, path in _outputs(arguments).items()}
        if new is not None:
            paths["predictions"].write_bytes(csv_bytes(_predictions(results, new, arguments)))
        if "coefficients" in paths:
            paths["coefficients"].write_bytes(csv_bytes(_coefficients(results)))
        if "save" in paths:
            results.to_json(paths["save"])
        if "ranking" in paths:
            paths["ranking"].write_bytes(csv_bytes(model.screen(n_jobs=arguments.n_jobs).ranking))
        if "report" in paths:
            results.report(paths["report"])


def _coefficients(results: ISISResults) -> pd.DataFrame:
    columns = {"coef": results.params}
    if results._record.spread is not None:
        columns["naive_std_err"] = results.bse
    if results.params.ndim == 1:
        table = pd.DataFrame(columns).rename_axis("term")
    else:
        index = pd.MultiIndex.from_product(
            [results.params.index, results.params.columns], names=["term", "class"]
        )
        table = pd.DataFrame({name: values.to_numpy().ravel() for name, values in columns.items()}, index)
    loci = results._loci(results.params.index)
    return table.join(loci, on="term") if len(loci) else table


def _predictions(results: ISISResults, new: pd.DataFrame, arguments: Namespace) -> pd.DataFrame:
    try:
        mean = results.predict(new, columns=arguments.predict_columns)
    except ValueError as error:
        raise ValueError(f"{arguments.predict}: {error}") from None
    table = mean.to_frame("mean") if mean.ndim == 1 else mean.rename(columns="mean[{}]".format)
    if blank := int(table.isna().any(axis=1).sum()):
        warnings.warn(
            f"{arguments.predict}: {blank:,} of {len(table):,} rows lack a value that the model needs, "
            "and have no prediction.",
            stacklevel=1,
        )
    if results._record.facts.classes:
        table["class"] = (
            results.predict(new, "class", columns=arguments.predict_columns).convert_dtypes().array
        )
    if isinstance(new.index, pd.RangeIndex) and new.index.name is None:
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
    return table.rename_axis(index=str(new.index.name or "sample"))
