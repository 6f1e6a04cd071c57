"""The last penalized path, as users see it."""

from dataclasses import dataclass

import pandas as pd

from smisis._core.results.record.record import Record
from smisis._support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class PenalizedPath:
    """The penalized fits of the screened terms, from the largest lambda down.

    Attributes
    ----------
    lambdas : numpy.ndarray
    coefficients : pandas.DataFrame
        On the data's scale, a row a lambda. With several outputs, the columns go by class and then by name.
    criterion : numpy.ndarray
        What the tuning rule minimized, at each lambda.
    chosen : int
        The position of the reported fit.
    """

    lambdas: Floats
    coefficients: pd.DataFrame
    criterion: Floats
    chosen: int

    @classmethod
    def _of(cls, record: Record) -> "PenalizedPath":
        path, outputs = record.path, record.estimates.outputs
        columns = pd.MultiIndex.from_product([outputs, path.columns]) if outputs else pd.Index(path.columns)
        frame = pd.DataFrame(path.coefficients, pd.Index(path.lambdas, name="lambda"), columns, copy=True)
        return cls(path.lambdas.copy(), frame, path.criterion.copy(), path.chosen)

    def __repr__(self) -> str:
        return f"<PenalizedPath: {len(self.lambdas)} lambdas; chosen: {self.lambdas[self.chosen]:.4g}>"
