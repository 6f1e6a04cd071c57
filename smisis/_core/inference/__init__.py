"""What holds after a selection: probabilities, tests, stability, prediction error and substitutes."""

from smisis._core.inference.cross_validation import CrossValidation, cross_validate
from smisis._core.inference.posterior import Posterior, posterior
from smisis._core.inference.replacing import substitutes
from smisis._core.inference.splitting import SplitInference, split_inference
from smisis._core.inference.subsampling import Stability, stability

__all__ = [
    "CrossValidation",
    "Posterior",
    "SplitInference",
    "Stability",
    "cross_validate",
    "posterior",
    "split_inference",
    "stability",
    "substitutes",
]
