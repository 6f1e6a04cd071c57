"""Responses drawn from a linear predictor."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from smisis._support.arrays import Array, Floats

_CENSORED_SHARE = 0.3
_MAX_LOG_COUNT = 40.0  # counts must fit in 64 bits

ERRORS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t2": lambda rng, n: rng.standard_t(2, n),
    "contaminated": lambda rng, n: rng.standard_normal(n) * np.where(rng.random(n) < 0.1, 10.0, 1.0),
}


def _gaussian(eta: Floats, errors: str, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": eta + ERRORS[errors](rng, len(eta))}


def _binomial(eta: Floats, errors: str, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": rng.binomial(1, special.expit(eta))}


def _poisson(eta: Floats, errors: str, rng: np.random.Generator) -> dict[str, Array]:
    if eta.max() > _MAX_LOG_COUNT:
        raise ValueError(f"A Poisson mean of exp({eta.max():.0f}) is too large to draw. Use smaller coef.")
    return {"y": rng.poisson(np.exp(eta))}


def _multinomial(eta: Floats, errors: str, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": 1 + np.argmax(eta + rng.gumbel(size=eta.shape), axis=1)}


def _cox(eta: Floats, errors: str, rng: np.random.Generator) -> dict[str, Array]:
    # With exponential censoring of log rate c, a row is censored with probability expit(c - eta).
    log_rate = optimize.brentq(
        lambda c: special.expit(c - eta).mean() - _CENSORED_SHARE, eta.min() - 2, eta.max() + 2
    )
    failure = rng.exponential(np.exp(-eta))
    censoring = rng.exponential(np.exp(-log_rate), len(eta))
    return {"time": np.minimum(failure, censoring), "event": (failure <= censoring).astype(np.int64)}


RESPONSES = {
    "gaussian": _gaussian,
    "binomial": _binomial,
    "poisson": _poisson,
    "multinomial": _multinomial,
    "cox": _cox,
}
