"""The files that the command writes."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from smisis._cli import tables
from smisis._core.io.export import csv_bytes
from smisis._core.results import ISISResults
from smisis._core.results.analyses.assessment import ASSESSED, Assessment
from smisis._core.results.report import Kind
from smisis._model import ISIS
from smisis._support.extras import require
from smisis._support.writing import atomic_write, check_writable

_ANALYSES: dict[str, Kind] = {
    "scores": "cross_validate",
    "inclusion": "posterior",
    "pvalues": "split_inference",
}
_FORMATS = {"report": "HTML", "save": "JSON"} | dict.fromkeys(
    ["coefficients", "ranking", "predictions", *_ANALYSES], "CSV"
)
_MISLEADING_SUFFIXES = {".xlsx", ".xls", ".parquet", ".tsv", ".gz", ".zip", ".pdf", ".pkl"}


def _outputs(arguments: Namespace) -> dict[str, Path]:
    return {name: path for name in _FORMATS if (path := getattr(arguments, name))}


def _inputs(arguments: Namespace) -> list[Path]:
    given = [
        arguments.file,
        arguments.load,
        arguments.samples,
        arguments.penalty_factor,
        arguments.term_groups,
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


def analyses_wanted(arguments: Namespace) -> list[Kind]:
    needed = {kind for name, kind in _ANALYSES.items() if getattr(arguments, name)}
    return [kind for kind in ASSESSED if arguments.assess or kind in needed]


def write_outputs(
    arguments: Namespace,
    model: ISIS | None,
    results: ISISResults,
    assessment: Assessment,
    new: pd.DataFrame | None,
) -> None:
    """No file is replaced until all are written. A stored fit has no `model`."""
    for name, kind in _ANALYSES.items():
        if getattr(arguments, name) and kind in assessment.failures:
            raise ValueError(
                f"No file was written, as --{name} has nothing to hold. {assessment.failures[kind]}"
            )
    makers = {
        "predictions": lambda: tables.predictions(results, new, arguments),
        "coefficients": lambda: tables.coefficients(results),
        "scores": lambda: assessment.first("cross_validate")._figures(),
        "inclusion": lambda: tables.inclusion(results, assessment.first("posterior")),
        "pvalues": lambda: tables.pvalues(results, assessment.first("split_inference")),
    }
    if model is not None:
        makers["ranking"] = lambda: model.screen(n_jobs=arguments.n_jobs).ranking
    with ExitStack() as stack:
        paths = {name: stack.enter_context(atomic_write(path)) for name, path in _outputs(arguments).items()}
        for name, make in makers.items():
            if name in paths:
                paths[name].write_bytes(csv_bytes(make()))
        if "save" in paths:
            results.to_json(paths["save"])
        if "report" in paths:
            results._write_report(assessment, paths["report"], None)
