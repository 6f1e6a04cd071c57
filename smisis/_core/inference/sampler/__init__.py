"""Which terms are in the model, as a posterior distribution. Start at `sample` in `sampling.py`."""

from smisis._core.inference.sampler.credible_sets import credible_sets
from smisis._core.inference.sampler.sampling import N_CHAINS, Sampled, sample

__all__ = ["N_CHAINS", "Sampled", "credible_sets", "sample"]
