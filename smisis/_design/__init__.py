"""From a formula and a frame to arrays and a column source, and back again for new data."""

from smisis._design.design import Design
from smisis._design.entry import design_from_arrays, design_from_formula
from smisis._design.parts import Response, RowOptions, Term
from smisis._design.recipe import Recipe

__all__ = ["Design", "Recipe", "Response", "RowOptions", "Term", "design_from_arrays", "design_from_formula"]
