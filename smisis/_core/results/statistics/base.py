"""What the attributes of single families rest on: which fits have them, and statsmodels' own results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from smisis._core.results.estimates import RegressionResults
from smisis._core.results.prediction import labelled
from smisis._core.results.record.record import Record, Rows, Unavailable, rows_of, tested_coefficients
from smisis._core.results.record.wald import Wald
from smisis._support.arrays import Floats

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Availability:
    """The fits that have an attribute. For others it is absent, and the error says why."""

    fits: str
    includes: Callable[[Record], bool]
    instead: str

    def require(self, record: Record, name: str) -> None:
        if not self.includes(record):
            raise Unavailable(
                f"This {record.facts.family.name} fit has no {name}, which is for {self.fits}. {self.instead}"
            )

    def method(self, function: _Function) -> _Function:
        """Make a method that only these fits have."""
        return cast(_Function, _GuardedMethod(self, function))

    def attribute(self, function: Callable[[Any], Any]) -> Any:
        """Make a property that only these fits have, and only while they hold their training rows."""
        return _GuardedProperty(self, function, function.__doc__)


class _GuardedMethod:
    def __init__(self, availability: Availability, function: Callable[..., Any]) -> None:
        self._availability, self._function = availability, function
        update_wrapper(self, function)  # type: ignore[arg-type]

    def __get__(self, results: Any, owner: type | None = None) -> Any:
        if results is not None:
            self._availability.require(results._record, self._function.__name__)
        return self._function.__get__(results, owner)


class _GuardedProperty(property):
    def __init__(self, availability: Availability, function: Callable[[Any], Any], doc: str | None) -> None:
        super().__init__(function)
        self._availability, self._name, self.__doc__ = availability, function.__name__, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: Any, owner: type | None = None) -> Any:
        if results is not None:
            self._availability.require(results._record, self._name)
            rows_of(results._record, self._name)
        return super().__get__(results, owner)


def _has(measure: str) -> Callable[[Record], bool]:
    return lambda record: measure in record.statistics.measures


def _is_least_squares(record: Record) -> bool:
    return record.family is not None and record.family._is_least_squares and record.mixed is None


def _predicts_classes(record: Record) -> bool:
    return bool(record.facts.classes) and (record.family is None or record.family._predicts_classes)


GLM = Availability(
    "GLM families with one response", _has("pearson_chi2"), "See fittedvalues, resid, predict() and refit."
)
GLM_OR_LOGIT = Availability(
    "GLM families, Multinomial and Ordinal",
    _has("deviance"),
    "See params and llf; cross_validate() compares the fit with the null model on held-out rows.",
)
LEAST_SQUARES = Availability(
    "Gaussian() with the identity link and one response, without random effects",
    _is_least_squares,
    "See pseudo_rsquared() for a GLM, wald_test() for a joint test, and cross_validate() for any family.",
)
CLASSES = Availability("fits that predict classes", _predicts_classes, "See fittedvalues and resid.")
COX = Availability("Cox()", _has("n_events"), "See resid.")


def counterpart(record: Record, purpose: str, *, with_offset: bool = True, for_tests: bool = False) -> Any:
    """Build statsmodels' results for this model, holding our estimates in place of those that it would fit.

    They cover the rows that have weight, since statsmodels divides by the weights. `for_tests` takes the
    coefficients that the covariance belongs to. `purpose` names the caller in errors.
    """
    if record.mixed is not None:
        raise Unavailable(
            f"{purpose} comes from statsmodels' model of independent rows, and this fit has random effects. "
            "See fittedvalues, resid, vcomp and cross_validate()."
        )
    rows, statistics = rows_of(record, purpose), record.statistics
    params = tested_coefficients(record) if for_tests else record.estimates.coefficients
    used = np.flatnonzero(rows.sample.frequency)
    sample = rows.sample.take(used)
    objective = rows.family._objective(sample if with_offset else replace(sample, offset=np.zeros(len(used))))
    exog = pd.DataFrame(rows.exog[used], rows.index[used], record.recipe.column_names)
    covariance = None if record.covariance is None else Wald(record).covariance
    if not len(params):  # statsmodels has no model without columns
        exog, params, covariance = exog.assign(none=0.0), np.zeros((1, params.shape[1])), None
    bridge = objective.statsmodels
    results = bridge.counterpart(exog, params, covariance, statistics.scale)
    if results is None and bridge.replicated(exog) is not None:
        raise Unavailable(
            f"{purpose} comes from statsmodels, which has none for {record.facts.family.name} fits."
        )
    if results is None:
        raise Unavailable(
            f"{purpose} comes from a model of statsmodels' that takes no weights, so rows must be repeated, "
            "and these weights are fractions or too large. predict() and resid allow for any weights."
        )
    results.model.data.ynames = record.facts.response
    # Its criteria count df_model + 1 coefficients. Under tune="predict" their number is an effective one.
    results.df_model, results.df_resid = sample.count - statistics.df_resid - 1, statistics.df_resid
    return results


class Delegating(RegressionResults):
    """The base of the attributes that statsmodels works out from our estimates."""

    _built_counterpart: Any = None

    def _counterpart(self, purpose: str) -> Any:
        if self._built_counterpart is None:
            self._built_counterpart = counterpart(self._record, purpose)
        return self._built_counterpart

    @property
    def _rows(self) -> Rows:
        return rows_of(self._record, "This statistic")

    def _by_row(self, values: Floats, columns: Any = None) -> Any:
        return labelled(np.asarray(values), self._rows.index, columns)

    def _require_columns(self, purpose: str, least: int = 1) -> None:
        if len(self._record.recipe.column_names) < least:
            raise Unavailable(
                f"{purpose} needs a term in the model, and none was selected. Add one by keep=."
            )
