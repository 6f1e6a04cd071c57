"""What is compared. A method takes training rows and a seed, and gives a `Fit`."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import smisis
from benchmarks.prediction.sets import Data


@dataclass(frozen=True)
class Fit:
    linear: Callable[[np.ndarray], np.ndarray]  # of new rows: (rows, outputs)
    terms: int
    seconds: float  # of processor time, on one thread


Method = Callable[[Data, int], Fit]


def ours(train: Data, seed: int, **options: Any) -> Fit:
    response = np.column_stack([train.y, train.event]) if train.family == "cox" else train.y
    family = options.pop("family", train.family)
    start = time.process_time()
    with warnings.catch_warnings(record=True):
        res = smisis.ISIS(response, train.x, family).fit(rng=seed, n_jobs=1, progress=False, **options)
    terms = len(res.selected)
    seconds = time.process_time() - start
    return Fit(lambda x: np.asarray(res.predict(x, which="linear")).reshape(len(x), -1), terms, seconds)


@cache
def _r_process() -> subprocess.Popen[str]:
    if not shutil.which("Rscript"):
        raise RuntimeError("The comparison needs R with glmnet, and Rscript is not on the path.")
    script = Path(__file__).with_name("glmnet.R")
    return subprocess.Popen(["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def glmnet(train: Data, seed: int, *, alpha: float) -> Fit:
    """`cv.glmnet` with its defaults, at `lambda.min`."""
    table, process = np.column_stack([train.y, train.event, train.x]), _r_process()
    assert process.stdout is not None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(table.tobytes(order="F"))
        print(path, train.family, *table.shape, alpha, seed, sep="\t", file=process.stdin, flush=True)
        answer = np.array(process.stdout.readline().split(), dtype=float)
    if not len(answer):
        raise RuntimeError("R stopped; its message is above.")
    coef = answer[1:].reshape(-1, 1 + train.x.shape[1]).T
    return Fit(lambda x: coef[0] + x @ coef[1:], int(coef[1:].any(axis=1).sum()), answer[0])


def no_terms(train: Data, seed: int) -> Fit:
    """The base rate, or the mean."""
    constant = np.log(np.bincount(train.y)) if "nomial" in train.family else train.y.mean()
    return Fit(lambda x: np.tile(constant, (len(x), 1)), 0, 0.0)


METHODS: dict[str, Method] = {
    "default": ours,
    "cv": partial(ours, tune="cv"),
    "predict": partial(ours, tune="predict"),
    "lasso": partial(glmnet, alpha=1.0),
    "elastic net": partial(glmnet, alpha=0.5),
    "no terms": no_terms,
}
