"""Losses: value and derivatives in the linear predictor, one file a kind of family."""

from smisis._core.families.cox import Cox
from smisis._core.families.family import Family
from smisis._core.families.hinge import Hinge
from smisis._core.families.multinomial import Multinomial
from smisis._core.families.objective import Objective
from smisis._core.families.pointwise import ExponentialLoss, Huber, Loss
from smisis._core.families.quantile import LAD, Quantile
from smisis._core.families.registry import as_family, family_from_state

__all__ = [
    "LAD",
    "Cox",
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
