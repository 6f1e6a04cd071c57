"""What holds after a selection: probabilities, tests, stability, prediction error and substitutes.

Each function takes a finished selection and returns plain values, which `results.analyses` shows and stores.
"""

from smisis._core.inference.cross_validation import cross_validate
from smisis._core.inference.posterior import posterior
from smisis._core.inference.splitting import split_inference
from smisis._core.inference.subsampling import stability
from smisis._core.inference.substitution import substitutes

__all__ = ["cross_validate", "posterior", "split_inference", "stability", "substitutes"]
