"""What may be claimed after a selection: tests, stability, prediction error and substitutes."""

from smisis._inference.cross_validation import CrossValidation, cross_validate
from smisis._inference.replacing import substitutes
from smisis._inference.splitting import SplitInference, split_inference
from smisis._inference.subsampling import Stability, stability

__all__ = [
    "CrossValidation",
    "SplitInference",
    "Stability",
    "cross_validate",
    "split_inference",
    "stability",
    "substitutes",
]
