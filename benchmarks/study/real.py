"""Gene expression: SRBCT's published split, and two-class sets by cross-validation."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.study.expression import Folds, Srbct, two_classes
from benchmarks.study.methods import DEFAULTS, ours
from benchmarks.study.peers import ABESS, LASSO_BY_CV
from benchmarks.study.runner import Runner
from benchmarks.study.tables import table, verdict
from smisis.datasets import load_srbct

_PAPER: dict[str, Any] = {"family": "hinge", "d": 15, "tune": "cv", "cv": 4, "preset": "paper"}
_SRBCT = {
    "paper's settings (paper: 0 errors, 15 genes)": ours(**_PAPER),
    "paper's settings, Var2 (paper: 0 errors, 14 genes)": ours(variant="var2", **_PAPER),
    "Hinge, defaults": ours(family="hinge"),
    'Hinge, `tune="cv"`': ours(family="hinge", tune="cv"),
    "Multinomial, defaults": DEFAULTS,
    'Multinomial, `tune="cv"`': ours(tune="cv"),
    "multinomial lasso": LASSO_BY_CV,
}
_TWO_CLASS = {"defaults": DEFAULTS, "abess": ABESS, '`tune="cv"`': ours(tune="cv"), "lasso": LASSO_BY_CV}


def srbct_tables(run: Runner) -> Iterator[str]:
    rows = []
    for label, method in _SRBCT.items():
        draws = run(Srbct(), method, 0.2)
        errors, genes = draws["errors"], draws["size"]
        spans = (f"{each.median():g} ({each.min():g} to {each.max():g})" for each in (errors, genes))
        rows.append([label, len(draws), *spans, int((errors == 0).sum())])
    yield table(
        "SRBCT", ["method", "seeds", "errors in 20: median (range)", "genes", "seeds with no error"], rows
    )


def _comparison(run: Runner, title: str, designs: list[Folds], share: float) -> str:
    cells = [[run(design, method, share) for method in _TWO_CLASS.values()] for design in designs]
    figures = np.array([[(each["errors"].mean(), each["size"].median()) for each in row] for row in cells])
    total = figures.sum(axis=0)
    labels = [*(f"{design.label} ({len(design.data)})" for design in designs), "total"]
    rows = [
        [label, *(f"{errors:.1f}, {genes:g}" for errors, genes in row)]
        for label, row in zip(labels, [*figures, total], strict=True)
    ]
    defaults, abess, tuned, lasso = total
    by_cv = f"errors {verdict(tuned[0] <= lasso[0])}, genes {verdict(tuned[1] <= lasso[1] / 2)}"
    rows.append(["target", verdict(defaults[0] <= abess[0]), "", by_cv, ""])
    return table(f"{title}: errors, genes", ["set (rows)", *_TWO_CLASS], rows)


def two_class_tables(run: Runner, files: list[Path]) -> Iterator[str]:
    sets = {}
    for path in files:
        data = pd.read_csv(path)
        if "y" not in data or data["y"].nunique() != 2:
            raise SystemExit(f"{path} needs a column y with two classes.")
        sets[path.name.split(".csv")[0]] = two_classes(data, data["y"].max())
    if sets:
        yield _comparison(run, "Fixed folds", [Folds(*each, shuffled=False) for each in sets.items()], 0.05)
        yield _comparison(run, "Random folds", [Folds(*each, shuffled=True) for each in sets.items()], 0.1)
    srbct = pd.concat(load_srbct(), ignore_index=True)
    against_rest = [
        Folds(f"SRBCT {level}", two_classes(srbct, level), shuffled=True) for level in np.unique(srbct["y"])
    ]
    yield _comparison(run, "One class against the rest", against_rest, 0.05)
