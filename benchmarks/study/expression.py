"""Real data as designs: a seed draws the folds, or only drives the method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.study.methods import Method, Task
from smisis.datasets import load_srbct

_FOLDS = 5


@dataclass(frozen=True)
class Folds:
    """Five stratified folds of a two-class set. Unshuffled, a row's fold is its place in its class, mod 5."""

    label: str
    data: pd.DataFrame
    shuffled: bool

    @property
    def name(self) -> str:
        return f"{self.label} {'random' if self.shuffled else 'fixed'} folds"

    def run(self, method: Method, seed: int) -> dict[str, float]:
        rng = np.random.default_rng(seed)
        classes, fold = np.unique(self.data["y"]), np.zeros(len(self.data), dtype=int)
        for level in classes:
            members = np.flatnonzero(self.data["y"] == level)
            fold[rng.permutation(members) if self.shuffled else members] = np.arange(len(members)) % _FOLDS
        fits = [method.fit(Task(self.data[fold != k], "binomial", rng)) for k in range(_FOLDS)]
        return {
            "errors": sum(fit.errors(self.data[fold == k], classes) for k, fit in enumerate(fits)),
            "size": np.median([len(fit.selected) for fit in fits]),
        }


def two_classes(data: pd.DataFrame, event: str) -> pd.DataFrame:
    """With y as 0 or 1, and the genes in one block, which makes taking rows quick."""
    genes = data.drop(columns="y")
    frame = pd.DataFrame(genes.to_numpy(dtype=float), columns=genes.columns)
    frame.insert(0, "y", (data["y"] == event).to_numpy(dtype=int))
    return frame


class Srbct:
    """Trained on the published 63 rows, and tested on the other 20."""

    name = "srbct"

    def run(self, method: Method, seed: int) -> dict[str, float]:
        train, test = load_srbct()
        classes = np.unique(train["y"])
        train, test = (rows.assign(y=np.searchsorted(classes, rows["y"])) for rows in (train, test))
        fit = method.fit(Task(train, "multinomial", np.random.default_rng(seed)))
        return {"errors": fit.errors(test, np.arange(len(classes))), "size": len(fit.selected)}
