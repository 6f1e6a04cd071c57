"""Which terms are in the model, as a posterior distribution. Start at `sample` in `sampling.py`."""

from smisis._posterior.draws import CredibleSet, Draws
from smisis._posterior.sampling import N_CHAINS, Sampled, sample

__all__ = ["N_CHAINS", "CredibleSet", "Draws", "Sampled", "sample"]
