"""From whatever holds the user's predictors to a column source."""

from typing import Any

import numpy as np
import pandas as pd

from smisis._columns.base import ColumnSource
from smisis._columns.dense import DenseColumns


def as_source(holder: Any) -> ColumnSource:
    if isinstance(holder, ColumnSource):
        return holder
    if isinstance(holder, pd.DataFrame):
        return DenseColumns(holder.to_numpy(dtype=float, na_value=np.nan), holder.columns)
    return DenseColumns(holder)
