"""Held-out rows of random five-fold splits, scored by code that shares nothing with any method."""

import numpy as np
from scipy.special import log_softmax

from benchmarks.prediction.methods import Method
from benchmarks.prediction.sets import Data

_FOLDS = 5


def folds(data: Data, seed: int) -> np.ndarray:
    """Each row's fold, balanced by class or event."""
    order = np.random.default_rng(seed).permutation(len(data.y))
    if data.family != "gaussian":
        order = order[np.argsort((data.event if data.family == "cox" else data.y)[order], kind="stable")]
    return np.argsort(order) % _FOLDS


def class_scores(linear: np.ndarray, n_classes: int) -> np.ndarray:
    """A model with one output fewer than classes takes the first class's as 0."""
    return linear if linear.shape[1] == n_classes else np.column_stack([np.zeros(len(linear)), linear])


def measures(data: Data, linear: np.ndarray, fold: np.ndarray) -> dict[str, float]:
    if data.family == "gaussian":
        return {"R squared": 1 - np.mean((data.y - linear[:, 0]) ** 2) / data.y.var()}
    if data.family == "cox":
        # Harrell's, over the pairs within a fold: two fits' risk scores are not on one scale.
        pairs = (data.y[:, None] < data.y) & (data.event[:, None] > 0) & (fold[:, None] == fold)
        return {"concordance": (1 + np.sign(linear - linear.T)[pairs].mean()) / 2}
    scores = class_scores(linear, data.y.max() + 1)
    return {
        "errors": float((scores.argmax(axis=1) != data.y).sum()),
        "log-loss": -log_softmax(scores, axis=1)[np.arange(len(scores)), data.y].mean(),
    }


def held_out(data: Data, method: Method, seed: int) -> dict[str, float]:
    fold = folds(data, seed)
    fits = [method(data.take(fold != k), _FOLDS * seed + k) for k in range(_FOLDS)]
    linear = np.concatenate([fit.linear(data.x[fold == k]) for k, fit in enumerate(fits)])
    linear = linear[np.argsort(np.argsort(fold, kind="stable"))]
    return measures(data, linear, fold) | {
        "terms": float(np.median([fit.terms for fit in fits])),
        "seconds": float(np.median([fit.seconds for fit in fits])),
    }
