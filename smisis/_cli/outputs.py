"""Check and write the command's output files, and make the tables that go into them."""

import warnings
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from smisis._core.families import FineGray
from smisis._core.io.paths import COMPANIONS, expanded
from smisis._core.results import ISISResults
from smisis._core.results.analyses import Posterior, SplitInference
from smisis._core.results.analyses.assessment import ASSESSED, Assessment
from smisis._core.results.record.record import family_of
from smisis._core.results.report import AnalysisKind
from smisis._model import ISIS
from smisis._support.checks import require
from smisis._support.writing import atomic_write, check_writable, csv_bytes

_ANALYSES: dict[str, AnalysisKind] = {
    "scores": "cross_validate",
    "inclusion": "posterior",
    "pvalues": "split_inference",
}
_FORMATS = {"report": "HTML", "save": "JSON"} | dict.fromkeys(
    ["coefficients", "ranking", "predictions", *_ANALYSES], "CSV"
)
_MISLEADING_SUFFIXES = {".xlsx", ".xls", ".parquet", ".tsv", ".gz", ".zip", ".pdf", ".pkl"}


def _output_paths(arguments: Namespace) -> dict[str, Path]:
    return {name: path for name in _FORMATS if (path := getattr(arguments, name))}


def _input_paths(arguments: Namespace) -> list[Path]:
    """Return every file that the command reads, with the companion files of genotypes and of 10x matrices."""
    given = [
        arguments.file,
        arguments.load,
        arguments.samples,
        arguments.penalty_factor,
        arguments.term_groups,
        None if arguments.kinship is True else arguments.kinship,
        arguments.predict,
    ]
    matrices = [*(arguments.columns or ()), *(arguments.predict_columns or ())]
    paths = [path for path in given if path] + [path for one in matrices for path in expanded(one)]
    paths += [above for path in paths for above in path.parents if above.is_file()]  # as in cells.h5ad/raw
    genotypes = [path for path in paths if path.suffix.lower() in COMPANIONS.values()]
    folders = [
        path if path.is_dir() else path.parent for path in paths if path.is_dir() or ".mtx" in path.suffixes
    ]
    return [
        *paths,
        *(path.with_suffix(suffix) for path in genotypes for suffix in COMPANIONS),
        *(path for folder in folders for path in folder.glob("*.mtx")),
    ]


def check_outputs(arguments: Namespace) -> None:
    """Refuse, before the fit, any output that could not be written or would overwrite an input."""
    taken: dict[Path, str] = {}
    for name, path in _output_paths(arguments).items():
        target = check_writable(path)
        for source in _input_paths(arguments):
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


def analyses_wanted(arguments: Namespace) -> list[AnalysisKind]:
    """Return the follow-up analyses that --assess or an output file asks for."""
    needed = {kind for name, kind in _ANALYSES.items() if getattr(arguments, name)}
    return [kind for kind in ASSESSED if arguments.assess or kind in needed]


def write_outputs(
    arguments: Namespace,
    model: ISIS | None,
    results: ISISResults,
    assessment: Assessment,
    new: pd.DataFrame | None,
) -> None:
    """Write the files that were asked for. None is replaced until all are written.

    `model` is None for a stored fit, and `new` holds the rows of --predict.
    """
    for name, kind in _ANALYSES.items():
        if getattr(arguments, name) and kind in assessment.failures:
            raise ValueError(
                f"No file was written, as --{name} has nothing to hold. {assessment.failures[kind]}"
            )
    makers = {
        "predictions": lambda: _predictions_table(results, new, arguments),
        "coefficients": lambda: _coefficients_table(results),
        "scores": lambda: assessment.first("cross_validate")._score_table(),
        "inclusion": lambda: _inclusion_table(results, assessment.first("posterior")),
        "pvalues": lambda: _pvalues_table(results, assessment.first("split_inference")),
    }
    if model is not None:
        makers["ranking"] = lambda: model.screen(n_jobs=arguments.n_jobs).ranking
    with ExitStack() as stack:
        paths = {
            name: stack.enter_context(atomic_write(path)) for name, path in _output_paths(arguments).items()
        }
        for name, make in makers.items():
            if name in paths:
                paths[name].write_bytes(csv_bytes(make()))
        if "save" in paths:
            results.to_json(paths["save"])
        if "report" in paths:
            results._write_report(assessment, paths["report"], None)


def _coefficients_table(results: ISISResults) -> pd.DataFrame:
    """Return a row for each coefficient, or for each coefficient and class, with its naive standard error."""
    columns = {"coef": results.params}
    if (covariance := results._record.covariance) is not None:
        columns["naive_std_err"] = results.bse
        if covariance.refit is not None:  # which that standard error belongs to
            columns["refit"] = results._like_params(results._wald.coefficients)
    if results.params.ndim == 1:
        table = pd.DataFrame(columns).rename_axis("term")
    else:
        index = pd.MultiIndex.from_product(
            [results.params.index, results.params.columns], names=["term", "class"]
        )
        table = pd.DataFrame({name: values.to_numpy().ravel() for name, values in columns.items()}, index)
    return _with_loci(results, table)


def _pvalues_table(results: ISISResults, tests: SplitInference) -> pd.DataFrame:
    """Return each term's p-value from sample splitting, and the share of the splits that tested it."""
    table = pd.DataFrame({"pvalue": tests.pvalues, "tested": tests.frequencies}).rename_axis("term")
    return _with_loci(results, table.assign(selected=table.index.isin(results.selected)))


def _inclusion_table(results: ISISResults, posterior: Posterior) -> pd.DataFrame:
    """Return each term's posterior inclusion probability, and the number of its credible set."""
    terms = pd.Index(list(dict.fromkeys([*posterior.inclusion.index, *results.selected])), name="term")
    sets = {name: number for number, names in enumerate(posterior.credible_sets(), 1) for name in names}
    columns = {
        "inclusion": posterior.inclusion.reindex(terms, fill_value=0.0),
        "credible_set": pd.array([sets.get(term) for term in terms], dtype="Int64"),
        "selected": terms.isin(results.selected),
    }
    return _with_loci(results, pd.DataFrame(columns, terms))


def _with_loci(results: ISISResults, table: pd.DataFrame) -> pd.DataFrame:
    """Add the chromosome and position of the terms that are variants."""
    loci = results._loci(table.index.unique("term"))
    return table.join(loci, on="term") if len(loci) else table


def _in_time(results: ISISResults, rows: Any, columns: Any, times: list[float]) -> dict[str, Any]:
    """Return a survival fit's median times, and its curve at each of the `times`, by their headings."""
    if not results._record.baseline:
        raise ValueError("--times is for --family cox and fine-gray.")
    which = "cumulative_incidence" if isinstance(results.family, FineGray) else "survival"
    curves = results.predict(rows, which, columns=columns, times=times)
    by_time = {f"{which}[{time:.15g}]": values.to_numpy() for time, values in curves.items()}
    return {"median": results.predict(rows, "median", columns=columns).to_numpy(), **by_time}


def _predictions_table(results: ISISResults, new: pd.DataFrame | None, arguments: Namespace) -> pd.DataFrame:
    """Return the predictions for the `new` rows or, if there are none, for those of --predict-columns."""
    path = arguments.predict or " ".join(map(str, arguments.predict_columns))
    rows, columns = (arguments.predict_columns, None) if new is None else (new, arguments.predict_columns)
    try:
        mean = results.predict(rows, columns=columns)
        in_time = _in_time(results, rows, columns, arguments.times) if arguments.times else {}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    table = mean.to_frame("mean") if mean.ndim == 1 else mean.rename(columns="mean[{}]".format)
    if blank := int(table.isna().any(axis=1).sum()):
        warnings.warn(
            f"{path}: {blank:,} of {len(table):,} rows lack a value that the model needs, "
            "and have no prediction.",
            stacklevel=1,
        )
    if results._record.facts.classes and family_of(results._record)._predicts_classes:
        table["class"] = results.predict(rows, "class", columns=columns).convert_dtypes().array
    table = table.assign(**in_time)
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None:
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
    return table.rename_axis(index=str(table.index.name or "sample"))
