"""smisis beside its peers, and beside the cost of reading the matrix: `python -m benchmarks.speed`.

Needs Linux, the `benchmarks` extra, plink2, 12 GB of memory and an otherwise idle machine. Prints Markdown.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

import smisis
from benchmarks.speed import methods
from benchmarks.speed.genotypes import against_plink, other_holders, tall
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
smisis.isis("y ~ .", smisis.datasets.load_leukemia(), "binomial").summary()
print(time.perf_counter() - start)
"""


def draw(family, n, p, seed):
    frame = smisis.datasets.simulate(DESIGNS[family], n=n, p=p, rng=seed)
    return frame, frame.iloc[:, 1:].to_numpy(), frame["y"].to_numpy(float)


def warmed(method, family, X, y, threads=None):
    """The call to time, after one on a few columns."""

    pools = ThreadpoolController()  # finding the libraries takes milliseconds, so it is not timed

    def run(X):
        if threads is None:
            return method(family, X, y)
        with pools.limit(limits=threads):
            return method(family, X, y, threads)

    run(X[:, :100].copy(order="K"))
    return partial(run, X)


def verdict(models):
    if models is None:
        return ""
    if TRUTH in models:
        return ", exact"
    return ", superset" if any(each >= TRUTH for each in models) else ", missed"


def side_by_side(family, X, y, with_peers):
    works = {
        "one": warmed(methods.ours, family, X, y),
        "all": warmed(methods.ours, family, X, y, CORES),
        "by column": partial(np.matmul, X.T, y),
        "by row": partial(np.matmul, np.ascontiguousarray(X).T, y),
    }
    if with_peers:
        works |= {
            "abess": warmed(methods.best_subset, family, X, y),
            "abess, all": warmed(methods.best_subset, family, X, y, CORES),
            "skglm": warmed(methods.skglm_lasso, family, X, y),
            "loop": warmed(methods.statsmodels_loop, family, X, y),
        }
    if with_peers and family == "binomial":
        works["scikit-learn"] = warmed(methods.sklearn_lasso, family, X, y)
    found = dict(zip(works, measure(*works.values()), strict=True))
    if with_peers:
        found["loop"] = found["loop"]._replace(
            seconds=found["loop"].seconds * X.shape[1] / methods.LOOPED_COLUMNS
        )
        found["glmnet"] = methods.in_r("glmnet", family, X, y)
        found["R SIS"] = methods.in_r("SIS", family, X, y) if X.shape[1] <= 10_000 else None
    return found


def against_peers(arguments):
    cases = [(family, *shape) for family in DESIGNS for shape in SHAPES]
    cases[len(SHAPES) : len(SHAPES)] = [("binomial", *shape) for shape in LARGER]
    names, ours, peers = ["abess", "skglm", "scikit-learn", "glmnet", "R SIS", "loop"], [], []
    for family, n, p in cases:
        _, X, y = draw(family, n, p, arguments.seed)
        found = side_by_side(family, X, y, n * p <= arguments.peer_cells)
        case, one, every = [family, f"{n:,}", f"{p:,}"], found["one"], found["all"]
        reading = min(found["by column"].seconds, found["by row"].seconds)
        memory = f"{max(one.megabytes, every.megabytes):.0f} of {X.nbytes / 1e6:,.0f}"
        ratios = f"{one.seconds / reading:.0f}", f"{one.seconds / every.seconds:.2f}"
        ours.append([*case, duration(one.seconds) + verdict(one.result), *ratios, memory])
        if "abess" in found:
            cells = [against(found.get(name), one) for name in names]
            peers.append([*case, *cells, f"{found['abess, all'].seconds / every.seconds:.1f}"])
    shape = ["family", "n", "p"]
    header = [*shape, "one thread", "passes", f"gain from {CORES} threads", "MB beyond the input"]
    print_table("smisis", header, ours)
    print_table("Peers' time over smisis'", [*shape, *names, f"abess, {CORES} threads each"], peers)


def against(peer, ours):
    return (
        f"{peer.seconds / ours.seconds:,.1f}, {peer.megabytes:.0f} MB{verdict(peer.result)}" if peer else "-"
    )


def resamples(arguments):
    import zarr

    _, X, y = draw("binomial", 400, 100_000, arguments.seed)
    rows, how = [], {"rng": 0, "n_jobs": 1}
    with tempfile.TemporaryDirectory() as folder:
        stored = zarr.open(folder, mode="w", shape=X.shape, chunks=(len(X), 500), dtype="f4")
        stored[:] = X
        for name, holder in ("in memory", X), ("compressed Zarr", stored):
            model = smisis.ISIS(y, holder, "binomial")
            res = model.fit(n_jobs=1)
            works = {
                "cross_validate, 5 folds": partial(res.cross_validate, **how),
                "stability, 16 halves": partial(res.stability, n_pairs=8, **how),
                "split_inference, 16 halves": partial(res.split_inference, n_repeats=16, **how),
                'tune="cv"': partial(model.fit, tune="cv", **how),
                'tune="predict"': partial(model.fit, tune="predict", **how),
            }
            one, *found = measure(partial(methods.ours, "binomial", holder, y), *works.values())
            rows.append(
                [name, duration(one.seconds), *(f"{each.seconds / one.seconds:.1f}" for each in found)]
            )
    print_table("Resampling, in fits", ["columns", "one fit", *works], rows)


def bandwidth(arguments):
    _, X, y = draw("binomial", 400, 100_000, arguments.seed)
    works = [warmed(lambda _, X, y, threads: X.T @ y, None, X, y, threads) for threads in (1, CORES)]
    rates = [f"{X.nbytes / each.seconds / 1e9:.1f}" for each in measure(*works)]
    print_table("Memory bandwidth of X.T @ v, GB/s", ["one thread", f"{CORES} threads"], [rates])


def calls(arguments):
    rows = []
    for n, p in SHAPES:
        frame, X, y = draw("binomial", n, p, arguments.seed)
        *ours, loop = measure(
            warmed(methods.ours, "binomial", X, y),
            lambda frame=frame: smisis.isis("y ~ .", frame, "binomial", n_jobs=1).params,
            lambda X=X, y=y: smisis.ISIS(y, X, "binomial").screen(n_jobs=1).ranking,
            warmed(methods.statsmodels_loop, "binomial", X, y),
        )
        ratio = loop.seconds * p / methods.LOOPED_COLUMNS / ours[-1].seconds
        rows.append([f"{p:,}", *(duration(each.seconds) for each in ours), f"{ratio:.0f}"])
    header = ["p", "array call", "formula call", "screen of every column", "statsmodels loop over screen"]
    print_table("Calls", header, rows)


def losses(arguments):
    def five_fits(design, family):
        frames = [smisis.datasets.simulate(design, rng=arguments.seed + each) for each in range(5)]
        return lambda: [smisis.isis(frame.attrs["formula"], frame, family, n_jobs=1) for frame in frames]

    works = [five_fits(*case) for case in OTHER_LOSSES]
    for work in works:
        work()
    means = [each.seconds / 5 for each in measure(*works)]
    rows = [
        [family, design, duration(mean), f"{mean / means[0]:.1f}"]
        for (design, family), mean in zip(OTHER_LOSSES, means, strict=True)
    ]
    print_table("Losses", ["family", "design", "mean of 5 draws", "over logistic"], rows)


def start_up(arguments):
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.check_output, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        seconds = [float(run([sys.executable, "-c", FIRST_FIT])) for _ in range(4)]
    print_table("Start-up", ["first run ever", "later runs"], [map(duration, (seconds[0], min(seconds[1:])))])


def main():
    every = against_peers, against_plink, other_holders, tall, resamples, bandwidth, calls, losses, start_up
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--seed", type=int, default=2009)
    parser.add_argument("--peer-cells", type=float, default=4e7, help="peers skip matrices with more values")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name in arguments.only:
            parts[name](arguments)


main()
