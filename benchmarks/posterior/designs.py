"""Real columns, and responses with a few effects planted on them."""

import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from smisis.datasets import load_srbct, simulate


class Draw(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    true: list[int]
    family: str


@cache
def _columns(name: str) -> np.ndarray:
    if name == "SRBCT":
        return np.concatenate([part.drop(columns="y").to_numpy(dtype=float) for part in load_srbct()])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "columns")
        subprocess.run(["Rscript", Path(__file__).with_name("columns.R"), name, path], check=True)
        values = np.fromfile(path)
    return values[2:].reshape(values[:2].astype(int), order="F")


@dataclass(frozen=True)
class Planted:
    """Three to five equal effects of random sign, on a random run of at most `width` columns."""

    name: str
    width: int
    explained: float  # the share of a least-squares response's variance

    def draw(self, rng: np.random.Generator, family: str = "gaussian") -> Draw:
        x = _columns(self.name)
        first = rng.integers(max(x.shape[1] - self.width, 0) + 1)
        x = x[rng.permutation(len(x))[:600], first : first + self.width]
        x = x[:, x.std(axis=0) > 0]
        true = rng.choice(x.shape[1], rng.integers(3, 6), replace=False)
        chosen = x[:, true]
        signal = (chosen - chosen.mean(axis=0)) / chosen.std(axis=0) @ rng.choice([-1.0, 1.0], len(true))
        signal *= np.sqrt(self.explained / (1 - self.explained)) / signal.std()
        return Draw(x, _response(signal, family, rng), true.tolist(), family)


def _response(signal: np.ndarray, family: str, rng: np.random.Generator) -> np.ndarray:
    """Scaled so that weak effects are about as easy to see in each family."""
    if family == "binomial":
        return rng.binomial(1, expit(2 * signal)).astype(float)
    if family == "poisson":
        return rng.poisson(4 * np.exp(signal.clip(max=8) / 2)).astype(float)
    if family == "cox":
        time, censoring = rng.exponential(np.exp(-1.2 * signal)), rng.exponential(3, len(signal))
        return np.column_stack([np.minimum(time, censoring), time <= censoring])
    return signal + (rng.standard_t(3, len(signal)) if family == "lad" else rng.normal(size=len(signal)))


PLANTED = {
    "human genotypes": Planted("human", 1001, 0.35),
    "mouse genotypes": Planted("mouse", 2000, 0.35),
    "wheat markers": Planted("wheat", 1279, 0.25),
    "expression, 57 rows": Planted("bladder", 4000, 0.8),
    "expression, 83 rows": Planted("SRBCT", 2308, 0.65),
    "expression, 128 rows": Planted("leukemia", 4000, 0.5),
}


def hidden_variable(rng: np.random.Generator, n: int) -> Draw:
    """The paper's Case 2, by least squares. The last true column is the hidden one."""
    data = simulate("linear2", n=n, rng=rng)
    return Draw(data.drop(columns="y").to_numpy(), data["y"].to_numpy(), [0, 1, 2, 3], "gaussian")
