"""The cut points of an ordinal fit, with their standard errors."""

from itertools import pairwise

import numpy as np
import pandas as pd

from smisis._core.results.record.record import Record, family_of, tested_coefficients
from smisis._core.results.record.wald import Wald
from smisis._support.arrays import Floats


def has_cut_points(record: Record) -> bool:
    return record.family is not None and "cut_points" in record.family._profiled


def cut_point_table(wald: Wald, alpha: float = 0.05) -> pd.DataFrame:
    """Tabulate the cut points. As for the coefficients, the errors of shrunken ones are the refit's."""
    record = wald.record
    labels = pd.Index([f"{low}/{high}" for low, high in pairwise(record.facts.classes)], name="cut point")
    table = pd.DataFrame({"estimate": family_of(record)._settings()["cut_points"]}, labels)
    if record.covariance is None or (cuts := record.covariance.cut_points) is None:
        return table
    values = cuts.values + cuts.centre @ tested_coefficients(record)[:, 0]
    if wald.shrunken is not None:
        table["refit"] = values
    to_raw = np.column_stack([np.tile(cuts.centre, (len(values), 1)), np.eye(len(values))])
    errors = np.sqrt(np.maximum((to_raw @ _joint_covariance(record) * to_raw).sum(axis=1), 0))
    errors[np.isinf(values)] = np.nan  # beside an end class whose only rows were outliers
    margin = wald.critical_value(alpha) * errors
    return table.assign(std_err=errors, lower=values - margin, upper=values + margin)


def _joint_covariance(record: Record) -> Floats:
    """The covariance of the coefficients, and after them of the cut points for centred columns."""
    assert record.covariance is not None and record.covariance.cut_points is not None
    own, of_cuts = record.covariance.matrix, record.covariance.cut_points.covariance
    return np.block([[own, of_cuts[:, : len(own)].T], [of_cuts]])


def with_cut_points(record: Record, matrix: Floats, linear: Floats) -> tuple[Floats, Floats]:
    """Put the cut points beside each row's linear predictor, and give the covariance of all these.

    `matrix` holds the rows' columns. Both results are for centred columns, which leaves cut - eta as it is.
    """
    assert record.covariance is not None and record.covariance.cut_points is not None
    cuts = record.covariance.cut_points
    joint, centred, own = _joint_covariance(record), matrix - cuts.centre, slice(len(cuts.centre))
    covariance = np.empty((len(matrix), 1 + len(cuts.values), 1 + len(cuts.values)))
    with_all = centred @ joint[own]
    covariance[:, 0, 0] = (with_all[:, own] * centred).sum(axis=1)
    covariance[:, 0, 1:] = covariance[:, 1:, 0] = with_all[:, own.stop :]
    covariance[:, 1:, 1:] = joint[own.stop :, own.stop :]
    linear = linear - cuts.centre @ tested_coefficients(record)
    return np.column_stack([linear, np.tile(cuts.values, (len(matrix), 1))]), covariance
