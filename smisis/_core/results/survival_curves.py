"""What a model of proportional hazards predicts in time: survival, cumulative incidence, the median time."""

from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.rows.survival import in_days
from smisis._core.families.cox import ProportionalHazards
from smisis._core.results.record.record import Record
from smisis._support.arrays import Floats, Indices

CURVES = ("survival", "cumulative_incidence")
IN_TIME = (*CURVES, "median")


def predict_in_time(
    record: Record, linear: Floats, strata: Indices | None, index: pd.Index, which: str, times: Any
) -> Any:
    """Compute S(t) = exp(-H(t) exp(eta)), or 1 - S(t), or the first time at which S(t) is at most 1/2.

    H is the baseline cumulative hazard of the row's stratum, and `linear` holds the rows' eta.
    """
    if not record.baseline:
        raise ValueError(
            f'which="{which}" is for Cox() and FineGray(), but this fit is {record.facts.family.name}.'
        )
    if isinstance(record.family, ProportionalHazards):
        record.family._require_curve(which)
    strata = np.zeros(len(index), np.intp) if strata is None else strata
    if which == "median":
        return pd.Series(_medians(record, linear, strata), index)
    times = _checked_times(record, times)
    hazards = np.full((len(strata), len(times)), np.nan)
    for curve in record.baseline:
        steps = np.searchsorted(curve.times, times, side="right")
        log_hazard, rows = np.concatenate([[-np.inf], curve.log_hazard])[steps], strata == curve.stratum
        with np.errstate(over="ignore"):
            hazards[rows] = np.exp(linear[rows, None] + log_hazard)
    chances = np.exp(-hazards) if which == "survival" else -np.expm1(-hazards)
    return pd.DataFrame(chances, index, pd.Index(times, name="time"))


def _medians(record: Record, linear: Floats, strata: Indices) -> Floats:
    """A row whose curve does not reach 1/2 by its stratum's last event gets infinity."""
    medians = np.full(len(strata), np.nan)
    for curve in record.baseline:
        rows = (strata == curve.stratum) & ~np.isnan(linear)
        steps = np.searchsorted(curve.log_hazard, np.log(np.log(2)) - linear[rows])
        medians[rows] = np.append(curve.times, np.inf)[steps]
    return medians


def _checked_times(record: Record, times: Any) -> Floats:
    if times is None:
        return np.unique(np.concatenate([curve.times for curve in record.baseline]))
    try:
        numbers = in_days(pd.Series(np.ravel(times))).to_numpy(dtype=float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if np.ndim(times) > 1 or np.isnan(numbers).any():
        raise ValueError("times must be a number or a list of numbers, in the units of the fit's times.")
    return np.asarray(numbers)
