"""Small data sets with strong signals, on which SCAD leaves the coefficients unshrunk."""

import numpy as np
import pandas as pd
from scipy.special import expit

AWKWARD = ["<b>x</b> & 50%_a", "=1+1", "$a$", "back\\slash", "new\nline", "[1] #{~^}"]


def predictors(n=300, p=25, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, p)), index=[f"r{i}" for i in range(n)]).add_prefix("g")
    frame["g1"] = 10 + 5 * frame["g1"]
    return frame, (frame["g0"] - (frame["g1"] - 10) / 5).to_numpy(), rng


def data(kind, n=300, seed=0):
    """The signal is in g0 and g1."""
    frame, signal, rng = predictors(n, seed=seed)
    if kind == "survival":
        time, censoring = rng.exponential(np.exp(-signal)), rng.exponential(3, n)
        return frame.assign(time=np.ceil(20 * np.minimum(time, censoring)), event=(time <= censoring) * 1)
    if kind == "trials":
        trials = rng.integers(1, 9, n)
        hits = rng.binomial(trials, expit(signal))
        return frame.assign(hits=hits, misses=trials - hits)
    mean = np.exp(1 + signal / 2)
    draw = {
        "normal": lambda: signal + rng.normal(size=n),
        "binary": lambda: np.where(rng.random(n) < expit(1.5 * signal), "ill", "fit"),
        "counts": lambda: rng.poisson(mean),
        "overdispersed": lambda: rng.negative_binomial(2, 2 / (2 + mean)),
        "positive": lambda: rng.gamma(8, mean / 8),
        "classes": lambda: np.array(["a", "b", "c"])[
            (np.column_stack([0 * signal, 2 * signal, 2 * frame["g0"]]) + rng.gumbel(size=(n, 3))).argmax(1)
        ],
    }
    return frame.assign(y=draw[kind]())


def formula(kind):
    return {"survival": "Surv(time, event) ~ .", "trials": "hits + misses ~ ."}.get(kind, "y ~ .")


EVERY_FAMILY = [
    ("normal", "gaussian"),
    ("binary", "binomial"),
    ("trials", "binomial"),
    ("counts", "poisson"),
    ("normal", "huber"),
    ("normal", "lad"),
    ("binary", "hinge"),
    ("binary", "exponential"),
    ("binary", "multinomial"),
    ("classes", "multinomial"),
    ("classes", "hinge"),
    ("survival", "cox"),
]
