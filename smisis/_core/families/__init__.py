"""Losses: value and derivatives in the linear predictor, one file a kind of family."""

from smisis._core.families.cox import Cox
from smisis._core.families.family import Family
from smisis._core.families.hinge import Hinge
from smisis._core.families.measures import MEASURES, Tally
from smisis._core.families.multinomial import Multinomial
from smisis._core.families.objective import FamilyVariance, FitStatistics, Geometry, Objective
from smisis._core.families.pointwise import ExponentialLoss, Huber, Loss
from smisis._core.families.quantile import LAD, Quantile
from smisis._core.families.registry import as_family, family_from_state
from smisis._core.families.sample import ResponseKind, Sample

__all__ = [
    "LAD",
    "Cox",
    "MEASURES",
    "Tally",
    "ResponseKind",
    "Sample",
    "FamilyVariance",
    "FitStatistics",
    "Geometry",
    "ExponentialLoss",
    "Family",
    "Hinge",
    "Huber",
    "Loss",
    "Multinomial",
    "Objective",
    "Quantile",
    "as_family",
    "family_from_state",
]
