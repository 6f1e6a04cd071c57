"""Losses: value and derivatives in the linear predictor, one file a kind of family."""

from smisis._losses.cox import Cox
from smisis._losses.family import Family
from smisis._losses.hinge import Hinge
from smisis._losses.multinomial import Multinomial
from smisis._losses.objective import Objective
from smisis._losses.pointwise import ExponentialLoss, Huber, Loss
from smisis._losses.quantile import LAD, Quantile
from smisis._losses.registry import as_family, family_from_state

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
