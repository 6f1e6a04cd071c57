"""Choose a variance model from `cov_type`, `cov_kwds` and `groups`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smisis._core.families import Sample
from smisis._core.search.variance.models import (
    Autocorrelated,
    Clustered,
    Heteroskedastic,
    ModelBased,
    VarianceModel,
)
from smisis._support.checks import flag, one_of, whole_number

_KINDS = {kind.lower(): kind for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC")}

_KEYWORDS = {"cluster": ("use_correction",), "HAC": ("maxlags", "use_correction")}


@dataclass(frozen=True)
class CovarianceOptions:
    """These are the options as given. `default` serves where neither they nor groups say anything."""

    cov_type: str | None
    maxlags: int | None
    use_correction: bool | None
    default: VarianceModel

    @classmethod
    def checked(
        cls, cov_type: Any, cov_kwds: Mapping[str, Any] | None, default: VarianceModel
    ) -> "CovarianceOptions":
        kind = None if cov_type is None else _KINDS[one_of("cov_type", cov_type, tuple(_KINDS), "None")]
        keywords = dict(cov_kwds or {})
        if unknown := [name for name in keywords if name not in _KEYWORDS.get(kind or "cluster", ())]:
            raise ValueError(
                f"cov_kwds has {unknown[0]!r}, which cov_type={kind!r} does not take here. The keywords are "
                'maxlags for "HAC", groups for "cluster", and use_correction for both.'
            )
        lags, corrects = keywords.get("maxlags"), keywords.get("use_correction")
        return cls(
            kind,
            None if lags is None else whole_number("maxlags", lags, 0),
            None if corrects is None else flag("use_correction", corrects),
            default,
        )

    def model_for(self, sample: Sample) -> VarianceModel:
        """Choose a fit's variance model. Groups imply "cluster"."""
        if sample.groups is not None:
            return self._clustered(sample)
        if self.cov_type == "cluster" or (self.cov_type is None and self.use_correction is not None):
            raise ValueError("A cluster covariance needs groups=: a column's name, or a label for each row.")
        if self.cov_type is None:
            return self.default
        if self.cov_type == "HAC":
            if sample.kind.is_matched and sample.is_in_small_stratum.any():
                raise ValueError(
                    'cov_type="HAC" takes the rows one by one in time order, but the rows of a matched set '
                    "are one observation. Pass groups= with a period that holds whole sets, such as the year."
                )
            return Autocorrelated(self.maxlags, self.use_correction)
        return ModelBased() if self.cov_type == "nonrobust" else Heteroskedastic(self.cov_type)

    def _clustered(self, sample: Sample) -> VarianceModel:
        if self.cov_type not in (None, "cluster"):
            raise ValueError(
                f"groups= says that rows are dependent, which cov_type={self.cov_type!r} would ignore. Leave "
                "out one of the two."
            )
        if sample.n_groups < 2:
            raise ValueError(
                "groups= puts every row in one group, which leaves nothing to compare. Check it."
            )
        if sample.kind.is_matched and sample.groups is not None:
            sets = sample.whole_strata(sample.is_in_small_stratum)
            if len(np.unique(np.column_stack([sets, sample.groups]), axis=0)) > sets.max() + 1:
                raise ValueError(
                    "groups= puts the rows of a matched set in several groups, but they are one observation. "
                    "Give groups that hold whole sets, or leave groups= out: strata= allows for the sets."
                )
        return Clustered(self.use_correction)
