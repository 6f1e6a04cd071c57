"""Losses, and kinds of response.

A `Family` is what a user names. It codes the response as a `Sample`, whose `ResponseKind` owns all that
depends on the response alone, and binds its loss to that sample as an `Objective`, which the solvers
minimize. A new family is a file with a Family and an Objective, and with a kind if none of the three suits.
"""

from smisis._core.families.conditional import with_strata
from smisis._core.families.cox import Cox
from smisis._core.families.family import EffectScale, Family
from smisis._core.families.fine_gray import FineGray
from smisis._core.families.hinge import Hinge
from smisis._core.families.measures import MEASURES, Tally
from smisis._core.families.multinomial import Multinomial
from smisis._core.families.objective import FamilyVariance, FitStatistics, Geometry, Objective
from smisis._core.families.ordinal import Ordinal
from smisis._core.families.pointwise import ExponentialLoss, Huber, Loss
from smisis._core.families.quantile import LAD, Quantile
from smisis._core.families.registry import as_family, family_from_state
from smisis._core.families.sample import CaptionedPlot, HeldOut, PlottedTerm, ResponseKind, Sample

__all__ = [
    "LAD",
    "MEASURES",
    "CaptionedPlot",
    "Cox",
    "EffectScale",
    "ExponentialLoss",
    "Family",
    "FamilyVariance",
    "FineGray",
    "FitStatistics",
    "Geometry",
    "HeldOut",
    "Hinge",
    "Huber",
    "Loss",
    "Multinomial",
    "Objective",
    "Ordinal",
    "PlottedTerm",
    "Quantile",
    "ResponseKind",
    "Sample",
    "Tally",
    "as_family",
    "family_from_state",
    "with_strata",
]
