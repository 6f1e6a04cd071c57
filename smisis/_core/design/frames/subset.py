"""`subset=`: the rows that ``data.loc[subset]`` gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.frames.frames import with_labels
from smisis._support.arrays import Indices

_FORMS = 'Give a boolean for each row, as in subset=data["age"] > 50, or a list of labels from the index.'


@dataclass(frozen=True)
class Subset:
    whole: pd.Index  # of the data as it was given
    rows: Indices

    @classmethod
    def of(cls, frame: pd.DataFrame, subset: Any) -> "Subset":
        subset = with_labels(subset(frame) if callable(subset) else subset)
        if not isinstance(subset, pd.Series | pd.Index) and hasattr(subset, "__array__"):
            subset = np.asarray(subset)
        if _is_zeros_and_ones(subset, len(frame)):
            raise ValueError(
                "subset has a 0 or a 1 for each row, and numbers are taken as labels of rows. Make them "
                "booleans, as in subset=flags == 1."
            )
        try:
            found = pd.Series(np.arange(len(frame)), frame.index).loc[subset]
        except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
            cause = str(error)[:200].strip('". ')
            raise ValueError(f"subset does not pick rows of the data ({cause}). {_FORMS}") from error
        if not isinstance(found, pd.Series) or found.empty:
            raise ValueError(f"subset picks {'one row' if np.ndim(found) == 0 else 'no rows'}. {_FORMS}")
        return cls(frame.index, found.to_numpy(dtype=np.intp))


def _is_zeros_and_ones(subset: Any, n_rows: int) -> bool:
    if not isinstance(subset, list | np.ndarray | pd.Series) or len(np.atleast_1d(subset)) != n_rows:
        return False
    values = np.asarray(subset)
    return values.dtype.kind in "iuf" and bool(np.isin(values, (0, 1)).all())
