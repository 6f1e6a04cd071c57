"""How evidence and standard errors are measured: the options `cov_type` and `cov_kwds`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from smisis._core.families.sample import Sample
from smisis._support.checks import flag, one_of, whole_number

_KINDS = {kind.lower(): kind for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC")}
_KEYWORDS = {"cluster": ("use_correction",), "HAC": ("maxlags", "use_correction")}


@dataclass(frozen=True)
class Covariance:
    kind: str | None = None  # None checks the family against the data
    maxlags: int | None = None
    use_correction: bool | None = None

    @classmethod
    def from_options(cls, cov_type: Any, cov_kwds: Mapping[str, Any] | None) -> "Covariance":
        kind = None if cov_type is None else _KINDS[one_of("cov_type", cov_type, tuple(_KINDS), "None")]
        keywords, known = dict(cov_kwds or {}), _KEYWORDS.get(kind or "cluster", ())
        for name in keywords.keys() - set(known):
            raise ValueError(
                f"cov_kwds has {name!r}, which cov_type={kind!r} does not take here. The keywords are "
                'maxlags for "HAC", groups for "cluster", and use_correction for both.'
            )
        lags, corrects = keywords.get("maxlags"), keywords.get("use_correction")
        return cls(
            kind,
            None if lags is None else whole_number("maxlags", lags, 0),
            None if corrects is None else flag("use_correction", corrects),
        )

    def suited_to(self, sample: Sample) -> "Covariance":
        """Groups imply "cluster"."""
        if sample.groups is None:
            if self.kind == "cluster" or (self.kind is None and self.use_correction is not None):
                raise ValueError(
                    "A cluster covariance needs groups=: a column's name, or a label for each row."
                )
            return self
        if self.kind not in (None, "cluster"):
            raise ValueError(
                f"groups= says that rows are dependent, which cov_type={self.kind!r} would ignore. Leave "
                "out one of the two."
            )
        if sample.n_groups < 2:
            raise ValueError(
                "groups= puts every row in one group, which leaves nothing to compare. Check it."
            )
        return replace(self, kind="cluster")

    @property
    def trusts_family(self) -> bool:
        return self.kind == "nonrobust"


TEXTBOOK = Covariance("nonrobust")
