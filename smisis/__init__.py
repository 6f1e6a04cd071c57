"""Variable selection for data with far more columns than rows.

    import smisis
    res = smisis.isis("y ~ .", data, family=smisis.Binomial())
    print(res.summary())

help(smisis.isis) describes every option.
"""

import importlib
from typing import TYPE_CHECKING, Any

from smisis import _former
from smisis._support.version import __version__

_former.install()

if TYPE_CHECKING:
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
    from smisis._core.families import (
        LAD,
        Cox,
        ExponentialLoss,
        FineGray,
        Hinge,
        Huber,
        Loss,
        Multinomial,
        Ordinal,
        Quantile,
    )
    from smisis._core.io import read_table
    from smisis._core.results import ISISResults, ScreenResults, read_json
    from smisis._core.search import Permutation
    from smisis._core.solvers.penalties import MCP, SCAD, AdaptiveLasso, ElasticNet, Lasso
    from smisis._model import ISIS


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
    "FineGray",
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
    "Ordinal",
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


# Imported on first use, so that `smisis --help` need not wait for statsmodels.
_HOMES = {
    "statsmodels.genmod.families": (
        "Binomial Gamma Gaussian InverseGaussian NegativeBinomial Poisson Tweedie links"
    ),
    "smisis._api": "isis screen sis",
    "smisis._core.io": "read_table",
    "smisis._core.families": "LAD Cox ExponentialLoss FineGray Hinge Huber Loss Multinomial Ordinal Quantile",
    "smisis._model": "ISIS",
    "smisis._core.solvers.penalties": "MCP SCAD AdaptiveLasso ElasticNet Lasso",
    "smisis._core.results": "ISISResults ScreenResults read_json",
    "smisis._core.search": "Permutation",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "sklearn"):
        return importlib.import_module(f"smisis.{name}")
    if name not in (*_HOME_OF, "_restore", "_rebuild"):
        raise AttributeError(f"module 'smisis' has no attribute {name!r}")
    importlib.import_module("smisis._support.warning_filters")
    if name == "_restore":  # pickles call these two by name
        return importlib.import_module("smisis._core.results").restore
    if name == "_rebuild":
        return importlib.import_module("smisis._support.versioned").rebuild
    globals()[name] = getattr(importlib.import_module(_HOME_OF[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
