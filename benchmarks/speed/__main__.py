"""smisis beside its peers, and beside the cost of reading the matrix: `python -m benchmarks.speed`.

Needs Linux, the `benchmarks` extra, 12 GB of memory and an otherwise idle machine. Prints Markdown.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import smisis
from benchmarks.speed import methods
from benchmarks.speed.measuring import duration, measure, print_table

CORES = len(os.sched_getaffinity(0))
TRUTH = {0, 1, 2, 3}
DESIGNS = {"binomial": "logistic2", "poisson": "poisson2", "gaussian": "linear2"}
SHAPES = [(400, 1_000), (400, 10_000), (400, 100_000)]
LARGER = [(400, 1_000_000), (100, 10_000), (1_000, 10_000), (10_000, 10_000)]
OTHER_LOSSES = [
    ("logistic2", "binomial"),
    *(("linear2", name) for name in ("huber", "lad", smisis.Quantile(0.25))),
    *(("logistic2", name) for name in ("hinge", "exponential")),
    ("cox2", "cox"),
    *(("multiclass2", name) for name in ("multinomial", "hinge")),
]
FIRST_FIT = """
import time, statsmodels.api
start = time.perf_counter()
import smisis
smisis.isis("y ~ .", smisis.datasets.simulate("logistic2", rng=0), "binomial").summary()
print(time.perf_counter() - start)
"""


def draw(family, n, p, seed):
    frame = smisis.datasets.simulate(DESIGNS[family], n=n, p=p, rng=seed)
    return frame, frame.iloc[:, 1:].to_numpy(), frame["y"].to_numpy(float)


def warmed(method, family, X, y, **options):
    if method(family, X[:, :100].copy(order="K"), y, **options) is None:
        return None
    return measure(partial(method, family, X, y, **options))


def verdict(models):
    if models is None:
        return ""
    return (
        ", exact"
        if TRUTH in models
        else ", superset"
        if any(each >= TRUTH for each in models)
        else ", missed"
    )


def reading_time(X, y):
    """The quicker of the two memory layouts sets the limit."""
    return min(measure(partial(np.matmul, each.T, y)).seconds for each in (X, np.ascontiguousarray(X)))


def against_peers(arguments):
    cases = [(family, *shape) for family in DESIGNS for shape in SHAPES]
    cases[len(SHAPES) : len(SHAPES)] = [("binomial", *shape) for shape in LARGER]
    ours, peers = [], []
    for family, n, p in cases:
        _, X, y = draw(family, n, p, arguments.seed)
        case, one = [family, f"{n:,}", f"{p:,}"], warmed(methods.ours, family, X, y)
        every, reading = warmed(methods.ours, family, X, y, n_jobs=CORES), reading_time(X, y)
        ours.append(
            [
                *case,
                duration(one.seconds) + verdict(one.result),
                f"{one.seconds / reading:.0f}",
                f"{one.seconds / every.seconds:.2f}",
                f"{max(one.megabytes, every.megabytes):.0f} of {X.nbytes / 1e6:,.0f}",
            ]
        )
        if n * p > arguments.peer_cells:
            continue
        timed = [
            warmed(methods.best_subset, family, X, y),
            warmed(methods.skglm_lasso, family, X, y),
            warmed(methods.sklearn_lasso, family, X, y),
            methods.in_r("glmnet", family, X, y),
            methods.in_r("SIS", family, X, y) if p <= 10_000 else None,
            methods.statsmodels_loop(family, X, y),
        ]
        with threadpool_limits(CORES):
            threaded = warmed(methods.best_subset, family, X, y, n_jobs=CORES)
        cells = [
            f"{each.seconds / one.seconds:,.1f}, {each.megabytes:.0f} MB{verdict(each.result)}"
            if each
            else "-"
            for each in timed
        ]
        peers.append([*case, *cells, f"{threaded.seconds / every.seconds:.1f}"])
    shape = ["family", "n", "p"]
    print_table(
        "smisis", [*shape, "one thread", "passes", f"gain from {CORES} threads", "MB beyond the input"], ours
    )
    names = [
        "abess",
        "skglm",
        "scikit-learn",
        "glmnet",
        "R SIS",
        "statsmodels loop",
        f"abess, {CORES} threads each",
    ]
    print_table("Peers' time over smisis'", [*shape, *names], peers)


def bandwidth(arguments):
    _, X, y = draw("binomial", 400, 100_000, arguments.seed)
    alone = measure(partial(np.matmul, X.T, y)).seconds
    with threadpool_limits(CORES):
        together = measure(partial(np.matmul, X.T, y)).seconds
    rates = [f"{X.nbytes / seconds / 1e9:.1f}" for seconds in (alone, together)]
    print_table("Memory bandwidth of X.T @ v, GB/s", ["one thread", f"{CORES} threads"], [rates])


def calls(arguments):
    rows = []
    for n, p in SHAPES:
        frame, X, y = draw("binomial", n, p, arguments.seed)
        by_arrays = warmed(methods.ours, "binomial", X, y).seconds
        by_formula = measure(
            lambda frame=frame: smisis.isis("y ~ .", frame, "binomial", n_jobs=1).params
        ).seconds
        screen = measure(lambda X=X, y=y: smisis.ISIS(y, X, "binomial").screen(n_jobs=1).ranking).seconds
        loop = methods.statsmodels_loop("binomial", X, y).seconds
        rows.append([f"{p:,}", *map(duration, (by_arrays, by_formula, screen)), f"{loop / screen:.0f}"])
    header = ["p", "array call", "formula call", "screen of every column", "statsmodels loop over screen"]
    print_table("Calls", header, rows)


def losses(arguments):
    medians = []
    for design, family in OTHER_LOSSES:
        frames = [smisis.datasets.simulate(design, rng=arguments.seed + each) for each in range(5)]
        fits = [partial(smisis.isis, frame.attrs["formula"], frame, family, n_jobs=1) for frame in frames]
        fits[0]()
        medians.append(np.median([measure(fit).seconds for fit in fits]))
    rows = [
        [family, design, duration(median), f"{median / medians[0]:.1f}"]
        for (design, family), median in zip(OTHER_LOSSES, medians, strict=True)
    ]
    print_table("Losses", ["family", "design", "median of 5 draws", "over logistic"], rows)


def start_up(arguments):
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.check_output, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        seconds = [float(run([sys.executable, "-c", FIRST_FIT])) for _ in range(4)]
    print_table("Start-up", ["first run ever", "later runs"], [map(duration, (seconds[0], min(seconds[1:])))])


def main():
    parts = {part.__name__: part for part in (against_peers, bandwidth, calls, losses, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--seed", type=int, default=2009)
    parser.add_argument("--peer-cells", type=float, default=4e7, help="peers skip matrices with more values")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name in arguments.only:
            parts[name](arguments)


main()
