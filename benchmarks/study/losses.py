"""Robust, margin, multiclass and survival losses, with default options."""

from collections.abc import Iterator

from benchmarks.study.methods import DEFAULTS, ours
from benchmarks.study.runner import Runner
from benchmarks.study.simulation import named
from benchmarks.study.tables import recovery, summary, table, verdict

_HINGE = ours(family="hinge")
_ROBUST = {"LAD": ours(family="lad"), "Huber": ours(family="huber")}
_EXPONENTIAL = ours(family="exponential")
_HIDDEN_TARGET, _ALL_TARGET = 0.95, 0.98
_ROBUST_SHARE = 0.5


def _robust_rows(run: Runner) -> Iterator[list[object]]:
    for design in ("linear1", "linear2", "linear3"):
        for errors in ("t2", "contaminated"):
            case = named(design, measures_fit=False, errors=errors)
            squares, *robust = (run(case, method, _ROBUST_SHARE) for method in (DEFAULTS, *_ROBUST.values()))
            met = all(draws["exact"].mean() > squares["exact"].mean() for draws in robust)
            yield [design, errors, len(squares), *map(recovery, (squares, *robust)), verdict(met)]


def _hidden_rows(run: Runner) -> Iterator[list[object]]:
    cells = [
        *((label, "linear2", method) for label, method in _ROBUST.items()),
        ("Hinge", "logistic2", _HINGE),
        ("ExponentialLoss", "logistic2", _EXPONENTIAL),
        *(("Cox", f"cox{case}", DEFAULTS) for case in (1, 2, 3)),
    ]
    for label, design, method in cells:
        draws = run(named(design, measures_fit=False), method)
        hidden = draws["x4"].mean()
        judged = ("", "") if design.endswith("1") else (f"{hidden:.2f}", verdict(hidden >= _HIDDEN_TARGET))
        yield [label, design, recovery(draws), *judged]


def _class_rows(run: Runner) -> Iterator[list[object]]:
    for design in ("multiclass1", "multiclass2"):
        for label, method, most in (("Multinomial", DEFAULTS, 0.16), ("Hinge", _HINGE, 0.29)):
            draws = run(named(design), method)
            met = draws["all"].mean() >= _ALL_TARGET and draws["error"].median() <= most
            target = f"{_ALL_TARGET}, {most}"
            yield [label, design, recovery(draws), summary(draws, "error"), target, verdict(met)]


def loss_tables(run: Runner) -> Iterator[str]:
    header = ["design", "errors", "draws", "least squares", *_ROBUST, "both exact more often"]
    yield table("Heavy tails: all / exact", header, _robust_rows(run))
    header = ["loss", "design", "all / exact", "hidden X4 found", f"target {_HIDDEN_TARGET}"]
    yield table("The hidden variable", header, _hidden_rows(run))
    header = ["loss", "design", "all / exact", "test error", "target: all, error", ""]
    yield table("Four classes", header, _class_rows(run))
