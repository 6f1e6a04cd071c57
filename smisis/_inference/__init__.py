"""What holds after a selection: probabilities, tests, stability, prediction error and substitutes."""

from smisis._inference.cross_validation import CrossValidation, cross_validate
from smisis._inference.posterior import Posterior, posterior
from smisis._inference.replacing import substitutes
from smisis._inference.splitting import SplitInference, split_inference
from smisis._inference.subsampling import Stability, stability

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
