"""From a formula and its data to the response, the rows and the terms, and the recipe for new rows."""

from typing import Any

from smisis._core.design import entry
from smisis._core.design.design import Design
from smisis._core.design.entry import DataOptions, FamilyNeeds
from smisis._core.design.recipe import Recipe

__all__ = ["DataOptions", "Design", "FamilyNeeds", "Recipe", "design_from_arrays", "design_from_formula"]


def design_from_formula(  # TEMPORARY
    formula: str, data: Any, namespace: Any = None, absorb_intercept: bool = False, **options: Any
) -> Design:
    needs = FamilyNeeds(absorb_intercept)
    return entry.design_from_formula(formula, data, DataOptions(**options), needs, namespace or {})


def design_from_arrays(  # TEMPORARY
    endog: Any, exog: Any, intercept: bool = True, survival: bool = False, **options: Any
) -> Design:
    given = DataOptions(**{"missing": "raise", **options})
    return entry.design_from_arrays(endog, exog, given, FamilyNeeds(survival), intercept)
