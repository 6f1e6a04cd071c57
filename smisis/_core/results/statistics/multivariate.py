"""What statsmodels' MultivariateLSResults say about several responses."""

import pandas as pd

from smisis._core.results.statistics.base import Availability, Delegating

SEVERAL = Availability(
    "several responses", lambda record: record.statistics.residual_covariance is not None, "See scale."
)


class MultivariateAttributes(Delegating):
    @property
    def cov_resid(self) -> pd.DataFrame:
        """The covariance of the residuals of several responses, with `df_resid` as its divisor.

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("multivariate2", rng=0)
        >>> smisis.isis("y1 + y2 + y3 ~ .", data).cov_resid.shape
        (3, 3)
        """
        SEVERAL.require(self._record, "cov_resid")
        names = self._record.estimates.outputs
        return pd.DataFrame(self._record.statistics.residual_covariance, names, names, copy=True)
