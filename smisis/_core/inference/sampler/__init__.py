"""Which terms are in the model, as a posterior distribution. Start at `sample` in `sampling.py`."""

from smisis._core.inference.sampler.credible_sets import SetDraws, credible_sets
from smisis._core.inference.sampler.sampling import N_CHAINS, SamplerRun, sample

__all__ = ["N_CHAINS", "SamplerRun", "SetDraws", "credible_sets", "sample"]
