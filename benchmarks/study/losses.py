"""Robust, margin, multiclass and survival losses, with default options."""

from collections.abc import Iterator

from benchmarks.study.methods import DEFAULTS, ours
from benchmarks.study.runner import Runner
from benchmarks.study.simulation import named
from benchmarks.study.tables import recovery, summary, table

_HINGE = ours(family="hinge")
_ROBUST = {"LAD": ours(family="lad"), "Huber": ours(family="huber")}
_EXPONENTIAL = ours(family="exponential")
_ROBUST_SHARE = 0.5


def _robust_rows(run: Runner) -> Iterator[list[object]]:
    for design in ("linear1", "linear2", "linear3"):
        for errors in ("t2", "contaminated"):
            case = named(design, measures_fit=False, errors=errors)
            cells = [run(case, method, _ROBUST_SHARE) for method in (DEFAULTS, *_ROBUST.values())]
            yield [design, errors, len(cells[0]), *map(recovery, cells)]


def _other_rows(run: Runner) -> Iterator[list[object]]:
    cells = [
        *((label, "linear2", method) for label, method in _ROBUST.items()),
        ("Hinge", "logistic2", _HINGE),
        ("ExponentialLoss", "logistic2", _EXPONENTIAL),
        *(("Cox", f"cox{case}", DEFAULTS) for case in (1, 2, 3)),
    ]
    for label, design, method in cells:
        yield [label, design, recovery(run(named(design, measures_fit=False), method)), ""]
    for design in ("multiclass1", "multiclass2"):
        for label, method in (("Multinomial", DEFAULTS), ("Hinge", _HINGE)):
            draws = run(named(design), method)
            yield [label, design, recovery(draws), summary(draws, "error")]


def loss_tables(run: Runner) -> Iterator[str]:
    header = ["design", "errors", "draws", "least squares", *_ROBUST]
    yield table("Heavy tails: all / exact", header, _robust_rows(run))
    yield table("Other losses", ["loss", "design", "all / exact", "test error"], _other_rows(run))
