"""From a formula and its data to the response, the rows and the terms, and the recipe for new rows."""

from smisis._core.design.design import Design
from smisis._core.design.entry import DataOptions, FamilyNeeds, design_from_arrays, design_from_formula
from smisis._core.design.recipe import Recipe

__all__ = ["DataOptions", "Design", "FamilyNeeds", "Recipe", "design_from_arrays", "design_from_formula"]
