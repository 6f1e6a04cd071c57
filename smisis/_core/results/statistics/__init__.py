"""What statsmodels' results offer for one kind of family, taken at the fit's own coefficients."""

from smisis._core.results.statistics.classes import ClassAttributes
from smisis._core.results.statistics.cox import CoxAttributes
from smisis._core.results.statistics.glm import GLMAttributes
from smisis._core.results.statistics.least_squares import LeastSquaresAttributes
from smisis._core.results.statistics.multivariate import MultivariateAttributes

__all__ = [
    "ClassAttributes",
    "CoxAttributes",
    "GLMAttributes",
    "LeastSquaresAttributes",
    "MultivariateAttributes",
]
