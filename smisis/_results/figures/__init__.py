"""What statsmodels' results offer for one kind of family, taken at the fit's own coefficients."""

from smisis._results.figures.classes import ClassFigures
from smisis._results.figures.cox import CoxFigures
from smisis._results.figures.glm import GLMFigures
from smisis._results.figures.least_squares import LeastSquaresFigures

__all__ = ["ClassFigures", "CoxFigures", "GLMFigures", "LeastSquaresFigures"]
