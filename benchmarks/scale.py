"""Time and peak memory on data too large to copy: `python -m benchmarks.scale [--only NAME]`.

Each case writes its data in one process and is measured in another. Needs Linux, 10 GB of memory and 4 GB
in the temporary directory.
"""

import argparse
import json
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import smisis
from benchmarks.speed.filesets import write_bed
from smisis._core.matrix import PairColumns
from smisis._core.matrix.cluster import ClusterColumns
from smisis._core.search.screening.scores import ScoreTask

MILLION = 1_000_000
TRUE = np.array([10, 123_456, 300_000, 499_999])
TRUE_NAMES = {f"x{at + 1}" for at in TRUE}
SIGNS = np.array([1, -1, 1, -1])
MEMORY_CAP = 10**9
DENSE_SHAPE = (1_000, 500_000)  # four times the cap


def timed(work, repeats=1, clock=time.process_time):
    """The shortest time, and the result. Work on one thread is timed by the processor's clock."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def peak_megabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def save_classes(folder, signal):
    chance = 1 / (1 + np.exp(signal.mean() - signal))
    np.save(folder / "y.npy", np.random.default_rng(1).random(len(signal)) < chance)


def logistic_fit(folder, columns, n_jobs=1):
    frame = pd.DataFrame({"y": np.load(folder / "y.npy")})
    if str(columns).endswith(".bed"):
        frame = frame.rename("s{}".format)
    return smisis.isis("y ~ .", frame, family="binomial", columns=columns, n_jobs=n_jobs)


def warm_up(columns, family="binomial"):
    """Compile, or load, the code that this type of matrix needs."""
    y = np.arange(columns.shape[0]) % 2
    smisis.isis("y ~ .", pd.DataFrame({"y": y}), family=family, columns=columns)


def outcome(fit, truth=TRUE_NAMES):
    found = len(truth.intersection(fit.selected))
    return {
        "rounds": len(fit.history),
        "true terms": f"{found} of {len(truth)}",
        "other terms": len(fit.selected) - found,
    }


@contextmanager
def watching_passes(kind, gauge):
    """Collects, for each screening pass over a source of this kind, the change in `gauge` and its traffic."""
    usual, passes = kind.map_blocks, []

    def watched(source, task):
        before, sent, blocks = gauge(), 0, 0
        for result in usual(source, task):
            sent, blocks = sent + len(pickle.dumps(result)), blocks + 1
            yield result
        while inner := getattr(task, "task", None) or getattr(task, "scoring", None):
            task = inner
        if isinstance(task, ScoreTask):
            passes.append({"change": gauge() - before, "out": len(pickle.dumps(task)), "back": sent / blocks})

    kind.map_blocks = watched
    try:
        yield passes
    finally:
        kind.map_blocks = usual


def write_genotypes(folder):
    causal = write_bed(folder / "x.bed", 2_000, MILLION, np.random.default_rng(0))
    save_classes(folder, causal.to_numpy() @ SIGNS)
    (folder / "true.json").write_text(json.dumps(list(causal)))


def measure_bed(folder):
    (folder / "few").mkdir()
    write_bed(folder / "few/x.bed", 2_000, 1_000, np.random.default_rng(0), rare=True)
    logistic_fit(folder, folder / "few/x.bed")
    seconds, fit = timed(lambda: logistic_fit(folder, folder / "x.bed"))
    truth = set(json.loads((folder / "true.json").read_text()))
    return {"fit, s": seconds, "peak MB": peak_megabytes(), **outcome(fit, truth)}


def write_dense(folder):
    x = np.lib.format.open_memmap(folder / "x.npy", "w+", shape=DENSE_SHAPE, fortran_order=True)
    np.random.default_rng(0).standard_normal(out=x.T)
    x.flush()
    save_classes(folder, x[:, TRUE] @ SIGNS)


def measure_memmap(folder):
    warm_up(np.random.default_rng(0).random((50, 50)).T)
    # This limit counts all the memory that the process can write to, and not a read-only mapping.
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    x = np.load(folder / "x.npy", mmap_mode="r")
    try:
        np.empty(MEMORY_CAP, np.uint8)
    except MemoryError:
        pass
    else:
        raise SystemExit("This system does not enforce the memory cap.")
    seconds, fit = timed(lambda: logistic_fit(folder, folder / "x.npy"))
    return {
        "matrix MB": x.nbytes / 1e6,
        "cap MB": MEMORY_CAP / 1e6,
        "peak MB beyond the mapping": peak_megabytes() - x.nbytes / 1e6,
        "fit, s": seconds,
        "one X.T @ v, s": timed(lambda: x.T @ np.ones(len(x)), 2)[0],
        **outcome(fit),
    }


def write_sparse(folder, n=10_000):
    rng = np.random.default_rng(0)
    count = n * MILLION // 1_000
    rows, columns = rng.integers(n, size=count), rng.integers(MILLION, size=count)
    # Ten non-zeros can carry no signal that a million rivals do not also show, so the true columns have 500.
    rows, columns = np.r_[rows, rng.integers(n, size=2_000)], np.r_[columns, TRUE.repeat(500)]
    x = sparse.csr_matrix(
        (rng.standard_normal(len(rows)), (rows.astype("i4"), columns.astype("i4"))), (n, MILLION)
    )
    sparse.save_npz(folder / "x.npz", x, compressed=False)
    save_classes(folder, x[:, TRUE] @ (2 * SIGNS))


def measure_sparse(folder):
    x = sparse.load_npz(folder / "x.npz")
    warm_up(x[:500, :5_000])
    seconds, fit = timed(lambda: logistic_fit(folder, x))
    return {"non-zeros": x.nnz, "fit, s": seconds, "peak MB": peak_megabytes(), **outcome(fit)}


def measure_pairs(_):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((500, 5_000))
    data = pd.DataFrame(x, columns=[f"x{at + 1}" for at in range(x.shape[1])])
    data["y"] = data.x1 + data.x2 * data.x3 - data.x1000 * data.x5000 + rng.standard_normal(len(x))
    smisis.isis("y ~ .**2", data.iloc[:, -40:])
    with watching_passes(PairColumns, time.process_time) as passes:
        seconds, fit = timed(lambda: smisis.isis("y ~ .**2", data, n_jobs=1))
    peak, gram = peak_megabytes(), timed(lambda: x.T @ x, 3)[0]
    return {
        "fit, s": seconds,
        "X.T @ X, s": gram,
        "mean round over X.T @ X": seconds / len(fit.history) / gram,
        "slowest pass over X.T @ X": max(one["change"] for one in passes) / gram,
        "peak MB": peak,
        **outcome(fit, {"x1", "x2:x3", "x1000:x5000"}),
    }


def read_chunk(path, block_info):
    start, stop = block_info[None]["array-location"][1]
    return np.array(np.load(path, mmap_mode="r")[:, start:stop])


def measure_dask(folder):
    import dask.array
    import distributed
    import psutil

    def loopback_bytes():
        return psutil.net_io_counters(pernic=True)["lo"].bytes_sent

    in_memory = np.load(folder / "x.npy")
    n, p = in_memory.shape
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
    ):
        chunks = ((n,), (p // 32,) * 32)
        x = dask.array.map_blocks(
            read_chunk, folder / "x.npy", chunks=chunks, meta=np.empty((0, 0))
        ).persist()
        distributed.wait(x)
        threads, workers = np.inf, np.inf
        for _ in range(4):  # in turn, so that both meet the same load; the first also warms them
            seconds, expected = timed(lambda: logistic_fit(folder, in_memory, 2), clock=time.perf_counter)
            threads = min(threads, seconds)
            seconds, fit = timed(lambda: logistic_fit(folder, x, 2), clock=time.perf_counter)
            workers = min(workers, seconds)
        measures = {
            "two threads, s": threads,
            "two workers, s": workers,
            "ratio": workers / threads,
        }
        for columns in x[:, : p // 4], x:
            with watching_passes(ClusterColumns, loopback_bytes) as passes:
                logistic_fit(folder, columns, 2)
            usual = pd.DataFrame(passes).median() / 1e3
            measures[f"kB a pass at p = {columns.shape[1]:,}"] = (
                f"{usual['out']:.0f} out, {usual['back']:.1f} back a block, {usual['change']:.0f} on the wire"
            )
    return {**measures, "same terms": fit.selected == expected.selected, **outcome(fit)}


CASES = {
    "bed": (write_genotypes, measure_bed),
    "memmap": (write_dense, measure_memmap),
    "sparse": (write_sparse, measure_sparse),
    "pairs": (None, measure_pairs),
    "dask": (write_dense, measure_dask),
}


def run_stage(name, stage, folder):
    write, measure = CASES[name]
    with threadpool_limits(1):
        print(json.dumps((write if stage == "write" else measure)(Path(folder))))


def run_case(name):
    with tempfile.TemporaryDirectory() as folder:
        for stage in ("write", "measure") if CASES[name][0] else ("measure",):
            command = [sys.executable, "-m", "benchmarks.scale", "--stage", name, stage, folder]
            output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    print(name)
    for label, value in json.loads(output).items():
        print(f"  {label:40}{f'{value:,.2f}' if isinstance(value, float) else value}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append", help="run this case; may be repeated")
    parser.add_argument("--stage", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.stage:
        run_stage(*arguments.stage)
        return
    for name in arguments.only or CASES:
        run_case(name)


if __name__ == "__main__":
    main()
