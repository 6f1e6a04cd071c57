"""What is compared."""

import subprocess
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import smisis
from benchmarks.posterior.designs import Draw


class Answer(NamedTuple):
    inclusion: np.ndarray
    sets: list[list[int]]
    listed: list[int]  # at a false discovery rate of 0.1
    seconds: float  # of processor time, on one thread
    fit_seconds: float = 0.0  # of those, the fit's
    warned: bool = False


def ours(draw: Draw, seed: int) -> Answer:
    frame, start = pd.DataFrame(draw.x).rename(columns=str), time.process_time()
    with warnings.catch_warnings(record=True):
        res = smisis.ISIS(draw.y, frame, draw.family).fit(rng=seed, n_jobs=1, progress=False)
    fitted = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = res.posterior(seed, n_jobs=1, progress=False)
    sets = [list(map(int, names)) for names in posterior.credible_sets()]
    seconds = time.process_time() - start
    inclusion = posterior.inclusion.reindex(frame.columns, fill_value=0.0).to_numpy()
    return Answer(
        inclusion, sets, list(map(int, posterior.select(0.1))), seconds, fitted - start, bool(caught)
    )


@cache
def _r_process() -> subprocess.Popen[str]:
    script = Path(__file__).with_name("susie.R")
    return subprocess.Popen(["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def susie(draw: Draw, seed: int) -> Answer:
    """With its defaults."""
    table, process = np.column_stack([draw.y, draw.x]), _r_process()
    assert process.stdout is not None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(table.tobytes(order="F"))
        print(path, *table.shape, sep="\t", file=process.stdin, flush=True)
        numbers = np.array(process.stdout.readline().split(), dtype=float)
    if not len(numbers):
        raise RuntimeError("R stopped; its message is above.")
    sets = [list(map(int, members.split(","))) for members in process.stdout.readline().split()]
    inclusion = numbers[1:]
    order = np.argsort(-inclusion, kind="stable")
    is_listed = np.cumsum(1 - inclusion[order]) <= 0.1 * np.arange(1, len(order) + 1)
    return Answer(inclusion, sets, order[is_listed].tolist(), numbers[0])
