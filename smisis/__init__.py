"""Variable selection for data with far more columns than rows.

    import smisis
    res = smisis.isis("y ~ .", data, family=smisis.Binomial())
    print(res.summary())

help(smisis.isis) describes every option.
"""

import importlib
from typing import Any

from statsmodels.genmod.families import (
    Binomial,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
    Tweedie,
    links,
)

from smisis import datasets
from smisis._api import isis, screen, sis
from smisis._files import read_table
from smisis._losses import LAD, Cox, ExponentialLoss, Hinge, Huber, Loss, Multinomial, Quantile
from smisis._model import ISIS
from smisis._penalties import MCP, SCAD, AdaptiveLasso, ElasticNet, Lasso
from smisis._results import ISISResults, ScreenResults, read_json
from smisis._results import restore as _restore  # noqa: F401  (pickles call it by this name)
from smisis._selection import Permutation

__version__ = "0.1.0"

__all__ = [
    "ISIS",
    "LAD",
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "Binomial",
    "Cox",
    "ElasticNet",
    "ExponentialLoss",
    "Gamma",
    "Gaussian",
    "Hinge",
    "Huber",
    "ISISResults",
    "InverseGaussian",
    "Lasso",
    "Loss",
    "Multinomial",
    "NegativeBinomial",
    "Permutation",
    "Poisson",
    "Quantile",
    "ScreenResults",
    "Tweedie",
    "__version__",
    "datasets",
    "isis",
    "links",
    "read_json",
    "read_table",
    "screen",
    "sis",
]


def __getattr__(name: str) -> Any:
    if name == "sklearn":  # on use, since scikit-learn is optional and slow to import
        return importlib.import_module("smisis.sklearn")
    raise AttributeError(f"module 'smisis' has no attribute {name!r}")
