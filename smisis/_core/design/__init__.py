"""A formula's terms on the settled rows, as the fitting layers see them, and the recipe for new rows."""

from smisis._core.design.design import Design
from smisis._core.design.entry import design_from_arrays, design_from_formula
from smisis._core.design.recipe import Recipe

__all__ = ["Design", "Recipe", "design_from_arrays", "design_from_formula"]
