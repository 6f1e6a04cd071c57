"""Related rows, with known large effects."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

import smisis


class Draw(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    family: str
    options: dict  # those of the mixed model
    effects: dict  # of the true columns, by name

    def model(self, **options):
        return smisis.ISIS(self.y, self.x, self.family, **options)


def respond(rng, eta, family):
    if family == "gaussian":
        return rng.normal(eta)
    return rng.poisson(np.exp(1 + eta)) if family == "poisson" else rng.binomial(1, expit(eta))


def sibships(rng, n, p, size, n_populations=3, drift=0.03):
    """Genotypes of full siblings, whose parents come from populations that have drifted apart."""
    base, spread = rng.uniform(0.1, 0.5, p), 1 / drift - 1
    frequencies = rng.beta(spread * base, spread * (1 - base), (n_populations, p))
    parents = rng.random((2, 2, n // size, p)) < frequencies[np.arange(n // size) % n_populations]
    own = np.repeat(parents, size, axis=2)
    return np.where(rng.random((2, n, p)) < 0.5, own[:, 0], own[:, 1]).sum(axis=0, dtype=np.int8)


def polygenic(rng, family, large, small, n=600, mean=0.0):
    """Three effects of size `large` a standard deviation, and 3,000 that add up to one of `small`."""
    x = sibships(rng, n, 3000, 10).astype(float)
    x = (x - x.mean(axis=0)) / x.std(axis=0).clip(min=1e-9)
    effects = small * rng.normal(size=x.shape[1]) / np.sqrt(x.shape[1])
    effects[:3] += large
    true = {f"x{at + 1}": effects[at] for at in range(3 if large else 0)}
    return Draw(respond(rng, mean + x @ effects, family), x, family, {"kinship": True}, true)


def litters(rng, family, large, shared, count=50, size=10):
    """Litter mates share half of each column's variance, and an effect of standard deviation `shared`."""
    litter = np.repeat(np.arange(count), size)
    x = (rng.normal(size=(count, 2000))[litter] + rng.normal(size=(len(litter), 2000))) / np.sqrt(2)
    eta = large * x[:, :3].sum(axis=1) + shared * rng.normal(size=count)[litter]
    true = {f"x{at + 1}": large for at in range(3 if large else 0)}
    return Draw(respond(rng, eta, family), x, family, {"random": litter}, true)


DESIGNS = {
    "litters": lambda rng: litters(rng, "gaussian", 0.5, 2),
    "litters, two classes": lambda rng: litters(rng, "binomial", 1.3, 2),
    "pairs, two classes": lambda rng: litters(rng, "binomial", 1.3, 2, 300, 2),
    "litters, no true term": lambda rng: litters(rng, "gaussian", 0, 2),
    "siblings": lambda rng: polygenic(rng, "gaussian", 0.5, 1.2),
    "siblings, counts": lambda rng: polygenic(rng, "poisson", 0.3, 0.6),
    "siblings, two classes": lambda rng: polygenic(rng, "binomial", 1.2, 1.8),
    "siblings, no true term": lambda rng: polygenic(rng, "gaussian", 0, 1.2),
    "siblings, 3% cases, no true term": lambda rng: polygenic(rng, "binomial", 0, 1.5, 1000, -4.4),
}
