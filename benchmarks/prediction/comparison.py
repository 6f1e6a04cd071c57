"""The tables of the real sets."""

import json
import pickle
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.prediction.methods import METHODS
from benchmarks.prediction.scoring import held_out
from benchmarks.prediction.sets import Data, Loaders
from benchmarks.prediction.tables import table

# For each kind of response, the measures and their formats.
_KINDS = {
    "binomial": ("Two classes", {"errors": ".1f", "log-loss": ".3f"}),
    "multinomial": ("More classes", {"errors": ".1f", "log-loss": ".3f"}),
    "gaussian": ("Regression", {"R squared": ".3f"}),
    "cox": ("Survival", {"concordance": ".3f"}),
}


def loaded(name: str, sets: Loaders, cache: Path) -> Data:
    if not (path := cache / f"{name.replace('/', '-')}.pickle").exists():
        path.write_bytes(pickle.dumps(Data.of(sets[name]())))
    return pickle.loads(path.read_bytes())


def _results(sets: Loaders, repeats: int, cache: Path) -> Iterator[dict[str, object]]:
    """glmnet's Cox fits take most of the run, so they get only the lasso, and one split."""
    for name in sets:
        stem, data = name.replace("/", "-"), loaded(name, sets, cache)
        is_cox, label = data.family == "cox", "{} ({} x {:,})".format(name, *data.x.shape)
        for seed in range(1 if is_cox else repeats):
            for method in (method for method in METHODS if not (is_cox and method == "elastic net")):
                if not (path := cache / f"{stem} {method} {seed}.json").exists():
                    path.write_text(json.dumps(held_out(data, METHODS[method], seed)))
                yield {"family": data.family, "set": label, "method": method, **json.loads(path.read_text())}


def comparison_tables(title: str, sets: Loaders, repeats: int, cache: Path) -> Iterator[str]:
    results = pd.DataFrame(_results(sets, repeats, cache))
    for family, (kind, formats) in _KINDS.items():
        if not len(own := results[results["family"] == family]):
            continue
        formats = formats | {"terms": ".0f", "seconds": ".2f"}
        by_set = own.groupby(["set", "method"], sort=False)[list(formats)].mean()
        measures = pd.concat([by_set, pd.concat({"mean": by_set.groupby("method", sort=False).mean()})])
        cells = measures.apply(
            lambda row, formats=formats: ", ".join(map(format, row, formats.values())), axis=1
        )
        methods = list(own["method"].unique())
        rows = [[label, *cells[label][methods]] for label in [*own["set"].unique(), "mean"]]
        yield table(f"{title}. {kind}: {', '.join(formats)}", ["set", *methods], rows)
