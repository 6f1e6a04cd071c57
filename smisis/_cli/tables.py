"""The tables that the command writes as CSV."""

import warnings
from argparse import Namespace

import pandas as pd

from smisis._core.results import ISISResults
from smisis._core.results.analyses import Posterior, SplitInference


def coefficients(results: ISISResults) -> pd.DataFrame:
    columns = {"coef": results.params}
    if (spread := results._record.spread) is not None:
        columns["naive_std_err"] = results.bse
        if spread.refit is not None:  # which that standard error belongs to
            columns["refit"] = results._like_params(results._wald.coefficients)
    if results.params.ndim == 1:
        table = pd.DataFrame(columns).rename_axis("term")
    else:
        index = pd.MultiIndex.from_product(
            [results.params.index, results.params.columns], names=["term", "class"]
        )
        table = pd.DataFrame({name: values.to_numpy().ravel() for name, values in columns.items()}, index)
    return _located(results, table)


def pvalues(results: ISISResults, tests: SplitInference) -> pd.DataFrame:
    table = pd.DataFrame({"pvalue": tests.pvalues, "tested": tests.frequencies}).rename_axis("term")
    return _located(results, table.assign(selected=table.index.isin(results.selected)))


def inclusion(results: ISISResults, posterior: Posterior) -> pd.DataFrame:
    terms = pd.Index(list(dict.fromkeys([*posterior.inclusion.index, *results.selected])), name="term")
    sets = {name: number for number, names in enumerate(posterior.credible_sets(), 1) for name in names}
    columns = {
        "inclusion": posterior.inclusion.reindex(terms, fill_value=0.0),
        "credible_set": pd.array([sets.get(term) for term in terms], dtype="Int64"),
        "selected": terms.isin(results.selected),
    }
    return _located(results, pd.DataFrame(columns, terms))


def _located(results: ISISResults, table: pd.DataFrame) -> pd.DataFrame:
    loci = results._loci(table.index.unique("term"))
    return table.join(loci, on="term") if len(loci) else table


def predictions(results: ISISResults, new: pd.DataFrame | None, arguments: Namespace) -> pd.DataFrame:
    """Without a table of `new` rows, those of --predict-columns."""
    path = arguments.predict or arguments.predict_columns
    rows, columns = (path, None) if new is None else (new, arguments.predict_columns)
    try:
        mean = results.predict(rows, columns=columns)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    table = mean.to_frame("mean") if mean.ndim == 1 else mean.rename(columns="mean[{}]".format)
    if blank := int(table.isna().any(axis=1).sum()):
        warnings.warn(
            f"{path}: {blank:,} of {len(table):,} rows lack a value that the model needs, "
            "and have no prediction.",
            stacklevel=1,
        )
    if results._record.facts.classes:
        table["class"] = results.predict(rows, "class", columns=columns).convert_dtypes().array
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None:
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
    return table.rename_axis(index=str(table.index.name or "sample"))
