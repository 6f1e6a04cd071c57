"""Dates from the counts of days or seconds in which statistical programs store them."""

from typing import Any

import numpy as np

from smisis._support.arrays import Array

DAY = 86_400
_MOST_MILLISECONDS = 2**62


def as_dates(counts: Any, seconds_each: float, origin: str) -> Array:
    """Count from `origin` in milliseconds, since pandas' usual nanoseconds span only 1677 to 2262.

    Registries write 9999-12-31 for a spell that has not ended. An infinite count gives a missing date.
    """
    milliseconds = np.round(np.asarray(counts, dtype=float) * (1000 * seconds_each))
    is_date = np.abs(milliseconds) < _MOST_MILLISECONDS
    dates = np.datetime64(origin, "ms") + np.where(is_date, milliseconds, 0).astype("timedelta64[ms]")
    return np.where(is_date, dates, np.datetime64("NaT", "ms"))
