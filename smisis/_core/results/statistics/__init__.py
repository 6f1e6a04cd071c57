"""What statsmodels' results offer for one kind of family, taken at the fit's own coefficients."""

from smisis._core.results.statistics.classes import ClassFigures
from smisis._core.results.statistics.cox import CoxFigures
from smisis._core.results.statistics.glm import GLMFigures
from smisis._core.results.statistics.least_squares import LeastSquaresFigures

__all__ = ["ClassFigures", "CoxFigures", "GLMFigures", "LeastSquaresFigures"]
