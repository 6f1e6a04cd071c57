"""From whatever a user passes as `family=`, or a stored fit holds, to a Family."""

from typing import Any

from statsmodels.genmod import families

from smisis._core.families.conditional import ConditionalLogit
from smisis._core.families.cox import Cox
from smisis._core.families.family import Family
from smisis._core.families.fine_gray import FineGray
from smisis._core.families.glm import EstimatedNegativeBinomial, GLMFamily
from smisis._core.families.hinge import Hinge
from smisis._core.families.multinomial import Multinomial
from smisis._core.families.ordinal import Ordinal
from smisis._core.families.pointwise import ExponentialLoss, Huber
from smisis._core.families.quantile import LAD, Quantile
from smisis._support.checks import one_of

_GLMS = ("Gaussian", "Binomial", "Poisson", "Gamma", "InverseGaussian", "NegativeBinomial", "Tweedie")
_OURS = (Huber, LAD, Quantile, Hinge, ExponentialLoss, Multinomial, Ordinal, Cox, FineGray)
_CLASSES: dict[str, Any] = {name: getattr(families, name) for name in _GLMS} | {c.__name__: c for c in _OURS}
_SPELLINGS = {name.lower(): name for name in _CLASSES} | {"exponential": "ExponentialLoss"}


def as_family(family: Any) -> Family:
    """Turn what a user passes as `family=` into a Family: an instance, class, name, or None for Gaussian."""
    if family is None:
        family = "gaussian"
    if isinstance(family, str):
        spelling = "".join(filter(str.isalnum, family.lower()))
        family = _CLASSES[_SPELLINGS[one_of("family", spelling, tuple(_SPELLINGS))]]
    if family is families.NegativeBinomial:  # no alpha was given
        return EstimatedNegativeBinomial()
    if isinstance(family, type) and issubclass(family, Family | families.Family):
        family = family()
    if isinstance(family, families.Family):
        return GLMFamily(family)
    if isinstance(family, Family):
        return family
    raise TypeError(
        f"family must be a statsmodels GLM family, a smisis loss or a name such as 'binomial', not "
        f"{family!r}. For your own loss, subclass smisis.Loss."
    )


def family_from_state(state: dict[str, Any]) -> Family | None:
    """Rebuild a family from its stored "name" and "settings". None if it is not one of ours."""
    name = state["name"]
    if name in _GLMS:
        return GLMFamily.from_settings(name, state["settings"])._restored(state["settings"])
    if name == ConditionalLogit.__name__:  # users ask for it by strata=, and not by name
        return ConditionalLogit()
    return _CLASSES[name]._from_state(state["settings"], 1) if name in _CLASSES else None
