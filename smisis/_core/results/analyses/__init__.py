"""The analyses that follow a fit, as users get them. `smisis._core.inference` computes their values."""

from smisis._core.results.analyses.cross_validation import CrossValidation
from smisis._core.results.analyses.posterior import Posterior
from smisis._core.results.analyses.splitting import SplitInference
from smisis._core.results.analyses.stability import Stability

__all__ = ["CrossValidation", "Posterior", "SplitInference", "Stability"]
