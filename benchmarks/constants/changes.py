"""Each constant's change, and the designs on which its rule should act.

A value takes the rule out, or takes it to the other extreme. This module imports none of the package's core.
"""

import sys
from typing import NamedTuple

from smisis import _constants

# Patching these has no effect once the core is imported, so their changes run in a fresh process.
READ_AT_IMPORT = {"PRIOR_SD", "NARROWEST_PRIOR"}


class Change(NamedTuple):
    name: str
    value: float | tuple[float, ...]
    designs: tuple[str, ...]

    @property
    def label(self) -> str:
        return f"{self.name} = {self.value}"

    def apply_before_import(self) -> None:
        if "smisis._core.families" in sys.modules:
            raise RuntimeError(f"It is too late to set {self.name}: the core has been imported.")
        setattr(_constants, self.name, self.value)


_SKEWED = ("skewed classes", "skewed counts", "rare variants")
_FEW_ROWS = ("linear 3, n = 70", "linear 3, n = 50")
_SCARCE = ("logistic, n = 50", "expression")

CHANGES = {
    "screen": [
        Change("NEAR_MISS", 1, ("screen of skewed classes", "screen of rare variants", *_SKEWED)),
        Change("NEAR_MISSES_PER_RECRUIT", 0, (*_SKEWED, "12 rare variants", "rare variants, paper")),
        Change("FITS_PER_RECRUIT", 10_000, _SKEWED),
        Change("FITS_PER_RECRUIT", 8, _SKEWED),
    ],
    "rounds": [
        Change("STEP", 8, (*_FEW_ROWS, "logistic 3")),
        Change(
            "STEP_SHARE",
            0,
            ("linear 3, n = 70", "20 effects", "50 effects", "30 effects, wide", "220 effects"),
        ),
        Change("PATIENCE", 1, (*_FEW_ROWS, "logistic 3", "correlated", "20 effects")),
        Change("PATIENCE_PER_BIAS", 0, (*_FEW_ROWS, "20 effects")),
        Change("MOST_PATIENCE", 99, ("linear, n = 40", "linear, n = 30")),
        Change("RESTARTS", False, (*_FEW_ROWS, "logistic 3", "correlated", "weak", "20 effects")),
        Change("LAMBDA_RATIO", 1.3, ("weak", "correlated", "linear 3, n = 50", "logistic 3")),
    ],
    "criterion": [
        Change("FIRST_LEVEL", 0.1, ("linear 3, n = 70",)),
        Change("BORDERLINE_REACH", 99, ("linear 3, n = 70",)),
        Change("BORDERLINE_REACH", -99, ("weak",)),
        Change("LEVEL_POWER", 1, ("weak",)),
        Change("LEVEL_HEAD_START", 999, ("weak",)),
    ],
    "knowledge": [
        Change("WEIGHTED_PRIOR_SHARE", 0.999, ("right penalty factors", "wrong penalty factors")),
        Change("WEIGHTED_PRIOR_SHARE", 0.001, ("right penalty factors", "wrong penalty factors")),
        Change("ROWS_PER_GROUP_COLUMN", 0.01, ("groups of 60",)),
        Change("MOST_COLUMNS_PER_ROW", 99, ("groups of 20", "groups of 8, classes")),
    ],
    "checks": [
        Change("CONTRADICTION_LEVEL", 0, ("noisy samples",)),
        Change("CONTRADICTION_LEVEL", 1, ("linear 3, n = 70",)),
        Change("OUTLIER_SHARE", 1e9, ("one typo",)),
        Change("OUTLIER_SHARE", 0, ("long tails",)),
        Change("OUTLIER_LEVEL", 1, ("linear, n = 25",)),
        Change("MOST_OUTLIERS", 0.5, ("a subpopulation", "long tails")),
        Change("CLIPPED_SHARE", 0, ("skewed, weighted classes",)),
    ],
    "separation": [
        Change("PRIOR_SD", 1000, ("nearly separated", "logistic, n = 50")),
        Change("SCARCE_DEVIANCE", 1e-9, _SCARCE),
        Change("MOST_SHRINKAGE", 1, _SCARCE),
    ],
    "posterior": [
        Change("SIZE_RATIO", 0.999, ("posterior, SRBCT", "posterior, AR(0.95)")),
        Change("NARROWEST_PRIOR", 0.375, ("posterior, SRBCT", "posterior, AR(0.95)", "posterior, noise")),
        Change("LEAST_CORRELATION", 0, ("posterior, SRBCT", "posterior, AR(0.95)")),
    ],
    "prediction": [
        Change("PANEL_SIZE", 64, ("expression, predict",)),
        Change("LEAST_VARIANCE", 0, ("expression, predict", "sparse, predict")),
        Change("TEMPERATURE", 1, ("expression, predict",)),
        Change("LEAST_WEIGHT", 0, ("expression, predict", "sparse, predict")),
        Change("LIMITED_BY_CHANCE", 1e-100, ("expression", "expression, predict", "skewed, predict")),
        Change("SIGNATURE_RIDGES", (), ("expression, cv",)),
        Change("SIGNATURE_DAMPING", 0.01, ("expression, cv", "modules, cv")),
        Change("SIGNATURE_TERM_PENALTY", 0, ("expression, cv",)),
    ],
}
