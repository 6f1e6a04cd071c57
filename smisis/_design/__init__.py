"""A formula's terms on the settled rows, as the fitting layers see them, and the recipe for new rows."""

from smisis._design.design import Design
from smisis._design.entry import design_from_arrays, design_from_formula
from smisis._design.recipe import Recipe

__all__ = ["Design", "Recipe", "design_from_arrays", "design_from_formula"]
