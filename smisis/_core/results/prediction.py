"""Predictions for the training rows or for new ones, with their standard errors."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri
from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.design.rows.parts import RowOptions
from smisis._core.families import Family, as_family
from smisis._core.results.random_effects import effects_of_new_rows
from smisis._core.results.record.cut_points import with_cut_points
from smisis._core.results.record.record import Record, covariance_of, family_of, rows_of, tested_coefficients
from smisis._core.results.record.state import index_from_state, index_to_state
from smisis._core.results.record.wald import Wald
from smisis._core.results.survival_curves import CURVES, IN_TIME, predict_in_time
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import number_between, one_of
from smisis._support.versioned import Versioned

# The step of the delta method's difference quotient, in standard errors.
_STEP = 1e-4


@dataclass(frozen=True)
class Cases:
    """The rows to be predicted. A row that lacks a value is NaN throughout."""

    matrix: Floats  # (rows, columns)
    linear: Floats  # (rows, outputs)
    index: pd.Index
    strata: Indices | None


def read_cases(
    record: Record, new: Any, columns: Any, options: dict[str, Any], *, by_stratum: bool, random: Any = False
) -> Cases:
    """The model's columns and linear predictor for the `new` rows, or without any for the training rows."""
    options = {name: value for name, value in options.items() if value is not None}
    if new is None:
        if options or columns is not None:
            raise ValueError(f"{next(iter(options), 'columns')}= describes new rows, so pass those as well.")
        rows = rows_of(record, "Predicting without new rows")
        if not isinstance(random, bool | np.bool_ | None):
            raise ValueError("Labels in random= describe new rows, so pass those as well.")
        linear = rows.linear(record.estimates)
        if rows.effects is not None and (random is None or random):
            linear += rows.effects[:, None]
        return Cases(rows.exog, linear, rows.index, rows.sample.strata)
    matrix, index = record.recipe.matrix(new, columns=columns)
    if record.limits is not None:
        matrix = np.clip(matrix, record.limits.lower, record.limits.upper)
    found = row_options(record, new, options, by_stratum)
    linear = matrix @ record.estimates.coefficients + effects_of_new_rows(record, new, columns, random)
    if found.offset is not None:
        linear += found.offset[:, None]
    if found.exposure is not None:
        linear += np.log(found.exposure)[:, None]
    return Cases(matrix, linear, index, found.strata)


def row_options(record: Record, new: Any, options: dict[str, Any], by_stratum: bool) -> RowOptions:
    """The new rows' offset, exposure and strata: as given, or else from the columns that the fit used."""
    # Without the user's own family, a stored fit has only the name of its link to go by.
    family = record.family
    takes_exposure = record.facts.family.link == "Log" if family is None else family._takes_exposure
    if "exposure" in options and not takes_exposure:
        raise ValueError("exposure needs a GLM family with the log link. Pass offset= instead.")
    if "offset" in options and record.estimates.outputs:
        raise ValueError("An offset has no meaning with three or more classes, or with several responses.")
    plan = record.recipe.option_plan
    relevant = {"offset", "exposure", *options, *(["strata"] if by_stratum else [])}
    names = {option: name for option, name in plan.names.items() if option in relevant}
    if not names and not options:
        return RowOptions()
    return replace(record.recipe, option_plan=replace(plan, names=names)).row_options(new, **options)


def _as_family_takes(linear: Floats) -> Floats:
    return linear[:, 0] if linear.shape[1] == 1 else linear


def _mean(family: Family, linear: Floats) -> Floats:
    """The mean of each row. Cut points that follow the linear predictor replace the family's own."""
    complete = _is_complete(linear)
    if family._profiled and linear.shape[1] > 1:
        found = family._mean_at(linear[complete, 0], linear[complete, 1:])
    else:
        found = np.asarray(family._mean(_as_family_takes(linear[complete])))
    mean = np.full((len(linear), *found.shape[1:]), np.nan)
    mean[complete] = found
    return mean


def _is_complete(linear: Floats) -> Array:
    return np.asarray(~np.isnan(linear).any(axis=1))


def _labels(record: Record, which: str) -> list[Any]:
    return (which != "linear" and record.facts.classes) or record.estimates.outputs


def labelled(values: Floats, index: pd.Index, labels: Any) -> Any:
    return (
        pd.Series(values, index, copy=True)
        if values.ndim == 1
        else pd.DataFrame(values, index, labels, copy=True)
    )


def named(values: Any, name: str | None) -> Any:
    """The Series or frame, labelled so that its print shows the `name`."""
    return values.rename(name) if values.ndim == 1 else values.rename_axis(columns=name)


def predict(record: Record, cases: Cases, which: str, times: Any) -> Any:
    if times is not None and which not in CURVES:
        raise ValueError('times= goes with which="survival" or "cumulative_incidence".')
    if which in IN_TIME:
        return predict_in_time(record, cases.linear[:, 0], cases.strata, cases.index, which, times)
    if which == "class":
        return _classes(record, cases)
    values = _as_family_takes(cases.linear) if which == "linear" else _mean(family_of(record), cases.linear)
    if which == "mean" and record.facts.family.ratio and ((values == 0) | np.isinf(values)).any():
        warnings.warn(
            "Some ratios are beyond floating point, since they are taken against a row of zeros and a "
            'column lies far from zero. Use which="linear" for their logs, or centre the column.',
            ValueWarning,
            stacklevel=3,
        )
    return labelled(values, cases.index, _labels(record, which))


def _classes(record: Record, cases: Cases) -> pd.Series:
    facts = record.facts
    if not facts.classes:
        raise ValueError(
            f'which="class" needs a response with classes, and this {facts.family.name} fit of '
            f'{facts.response!r} has none. Use which="mean".'
        )
    complete = _is_complete(cases.linear)
    positions = np.full(len(complete), -1)
    positions[complete] = family_of(record)._classify(_as_family_takes(cases.linear[complete]))
    classes = record.recipe.response_plan.as_given(facts.classes)
    return pd.Series(classes).reindex(positions).set_axis(cases.index)


class Prediction(Versioned, stored_as="Prediction"):
    """Predictions with standard errors, which like the summary's do not allow for the selection.

    They are those of the coefficients without the penalty, also where the fit's own are shrunken.

    Attributes
    ----------
    predicted_mean, se_mean : numpy.ndarray
        A value for each row, or for each row and class. The standard errors are by the delta method.
    row_labels : pandas.Index
        The rows' index.
    """

    def __init__(
        self,
        family: Family | None,
        linear: Floats,
        covariance: Floats,
        row_labels: pd.Index,
        labels: list[Any],
        estimator: str | None,
        labelled_by: str = "class",
    ) -> None:
        """`linear` is (rows, outputs), and its `covariance` (rows, outputs, outputs). Without a `family` the
        predictions stay on the linear scale."""
        self._family, self._linear, self._labels, self._estimator = family, linear, labels, estimator
        self._range = (-np.inf, np.inf) if family is None else family._mean_range
        self.row_labels, self._labelled_by = row_labels, labelled_by
        self.predicted_mean = self._transform(linear).copy()
        self._linear_error = np.sqrt(np.maximum(np.einsum("roo->ro", covariance), 0))
        gradient = np.stack([self._derivative(output) for output in range(linear.shape[1])], axis=-1)
        variance = np.einsum("r...i,rio,r...o->r...", gradient, covariance, gradient)
        self.se_mean = np.sqrt(np.maximum(variance, 0))

    @classmethod
    def _of(cls, record: Record, cases: Cases, which: str) -> Self:
        family = family_of(record) if one_of("which", which, ("mean", "linear")) == "mean" else None
        shrinkage = tested_coefficients(record) - record.estimates.coefficients
        linear = cases.linear + cases.matrix @ shrinkage
        n_columns, n_outputs = record.estimates.coefficients.shape
        centred = cases.matrix - covariance_of(record).centre
        blocks = covariance_of(record).matrix.reshape(n_outputs, n_columns, n_outputs, n_columns)
        covariance = np.einsum("riok,rk->rio", np.tensordot(centred, blocks, (1, 1)), centred)
        if family is not None and covariance_of(record).cut_points is not None:
            linear, covariance = with_cut_points(record, cases.matrix, linear)
        by = "class" if record.facts.classes else "response"
        return cls(family, linear, covariance, cases.index, _labels(record, which), Wald(record).label, by)

    def _to_state(self) -> dict[str, Any]:
        return {
            "family": None if self._family is None else self._family._as_given,
            "linear": self._linear,
            "linear_error": self._linear_error,
            "mean": self.predicted_mean,
            "mean_error": self.se_mean,
            "range": self._range,
            "labels": self._labels,
            "estimator": self._estimator,
            "labelled_by": self._labelled_by,
            **index_to_state(self.row_labels),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        self = cls.__new__(cls)
        self._family = None if state["family"] is None else as_family(state["family"])
        self._linear, self._linear_error = state["linear"], state["linear_error"]
        self.predicted_mean, self.se_mean = state["mean"], state["mean_error"]
        self._labels, self._estimator = state["labels"], state["estimator"]
        self._range, self.row_labels = state["range"], index_from_state(state)
        self._labelled_by = state.get("labelled_by", "class")
        return self

    def _transform(self, linear: Floats) -> Floats:
        return _as_family_takes(linear) if self._family is None else _mean(self._family, linear)

    def _derivative(self, output: int) -> Floats:
        """The derivative of the predictions in one output's linear predictor, by central differences."""
        step = np.zeros_like(self._linear)
        step[:, output] = _STEP * self._linear_error[:, output] + 1e-10 * np.abs(self._linear[:, output])
        with np.errstate(invalid="ignore"):
            rise = self._transform(self._linear + step) - self._transform(self._linear - step)
        return (rise.T / np.maximum(2 * step[:, output], 1e-300)).T

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Intervals of level 1 - `alpha`, with the two ends along the last axis.

        With one linear predictor they are its interval, transformed and cut to the values that the mean can
        take. The probability of one among several classes has Wald's interval on the logit scale.
        """
        z = -ndtri(number_between("alpha", alpha, 0, 1) / 2)
        if self._linear.shape[1] == 1:
            return self._transformed_interval(z)
        margin = np.stack([-z * self.se_mean, z * self.se_mean], axis=-1)
        mean = self.predicted_mean[..., None]
        if self._range != (0.0, 1.0):
            return np.asarray(mean + margin)
        mean = mean.clip(1e-300, 1 - 1e-16)
        return np.asarray(expit(logit(mean) + margin / (mean * (1 - mean))))

    def _transformed_interval(self, z: float) -> Floats:
        (least, most), mean = self._range, self.predicted_mean
        with np.errstate(invalid="ignore", divide="ignore"):
            ends = [self._transform(self._linear + sign * z * self._linear_error) for sign in (-1, 1)]
        if mean.ndim == 1:
            # Past the pole of an inverse link the mean has no value in range, and the interval no end.
            rises = self._derivative(0) >= 0
            lower, upper = np.where(rises, *ends), np.where(rises, *ends[::-1])
            known, slack = ~np.isnan(mean), 1e-9 * np.abs(mean)
            ends = [
                np.where(known & ~(lower <= mean + slack), least, lower),
                np.where(known & ~(upper >= mean - slack), most, upper),
            ]
        return np.sort(np.stack(ends, axis=-1), axis=-1).clip(least, most)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, their standard errors and intervals: a line for each row, or row and class."""
        ends = self.conf_int(alpha)
        columns = {
            "mean": self.predicted_mean,
            "mean_se": self.se_mean,
            "mean_ci_lower": ends[..., 0],
            "mean_ci_upper": ends[..., 1],
        }
        index = self.row_labels
        if self.predicted_mean.ndim > 1:
            index = pd.MultiIndex.from_product(
                [index.to_flat_index(), self._labels], names=[index.name, self._labelled_by]
            )
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return named(frame, self._estimator)
