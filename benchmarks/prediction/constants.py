"""What the constants of the rules for prediction earn: each is changed in turn, on the two-class sets."""

from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from benchmarks.prediction.comparison import loaded
from benchmarks.prediction.methods import METHODS
from benchmarks.prediction.scoring import held_out
from benchmarks.prediction.sets import Loaders
from benchmarks.prediction.tables import table
from smisis import _constants

_CHANGES = {
    "default": {"SCARCE_DEVIANCE": 1e-9, "MOST_SHRINKAGE": 1.0},
    "cv": {"SIGNATURE_RIDGES": (), "SIGNATURE_DAMPING": 0.01, "SIGNATURE_PRICE": 0.0},
    "predict": {"PANEL_SIZE": 64, "TEMPERATURE": 1.0, "LIMITED_BY_CHANCE": 1e-100},
}


def constant_tables(sets: Loaders, repeats: int, cache: Path) -> Iterator[str]:
    every = (loaded(name, sets, cache) for name in sets)
    two_class = [data for data in every if data.family == "binomial"]

    def figures(method: str) -> list[str]:
        runs = (held_out(data, METHODS[method], seed) for data in two_class for seed in range(repeats))
        return "{errors:.1f} {log-loss:.3f} {terms:.1f}".format(**pd.DataFrame(runs).mean()).split()

    rows = []
    for method, changes in _CHANGES.items():
        rows.append([method, "none", *figures(method)])
        for name, value in changes.items():
            with patch.object(_constants, name, value):
                rows.append([method, f"`{name} = {value}`", *figures(method)])
    title = f"The constants: means over {len(two_class)} two-class sets"
    yield table(title, ["rule", "change", "errors", "log-loss", "terms"], rows)
