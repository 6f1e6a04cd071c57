"""Which terms are in the model, as a posterior distribution. Start at `sample` in `sampling.py`."""

from smisis._posterior.credible_sets import credible_sets
from smisis._posterior.sampling import N_CHAINS, Sampled, sample

__all__ = ["N_CHAINS", "Sampled", "credible_sets", "sample"]
