"""Related rows for the tests of mixed models."""

import numpy as np
import pandas as pd
from scipy.special import expit


def crossed(seed=0, n=240, p=40):
    """Two crossed factors, two true columns, and a response of each kind."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])
    labels = pd.DataFrame({"family": rng.integers(20, size=n), "batch": rng.integers(8, size=n)})
    eta = data.x1 - data.x2 + rng.normal(size=20)[labels.family] + 0.6 * rng.normal(size=8)[labels.batch]
    responses = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": rng.binomial(1, expit(eta)),
        "poisson": rng.poisson(np.exp(1 + eta / 2)),
    }
    return data.join(labels), responses


def siblings(seed=0, n=200, p=300, size=5):
    """Genotypes of full siblings, and a trait with two large effects on top of p small ones."""
    rng = np.random.default_rng(seed)
    parents = rng.random((2, 2, n // size, p)) < rng.uniform(0.2, 0.5, p)
    own = np.repeat(parents, size, axis=2)
    genotypes = np.where(rng.random((2, n, p)) < 0.5, own[:, 0], own[:, 1]).sum(axis=0).astype(float)
    z = standardized(genotypes)
    y = z[:, 0] - z[:, 1] + 1.2 * z @ rng.normal(size=p) / np.sqrt(p) + rng.normal(size=n)
    return genotypes, y


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def kinship_of(x):
    return standardized(x) @ standardized(x).T / x.shape[1]
