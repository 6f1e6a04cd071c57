"""python -m benchmarks.posterior: the tables of docs/posterior.md."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import average_precision_score

import smisis
from benchmarks.messy.designs import DEVELOPMENT, OTHERS, TRUE
from benchmarks.posterior.designs import PLANTED, Draw, hidden_variable
from benchmarks.posterior.methods import Answer, ours, susie

_METHODS = {"smisis": ours, "susieR": susie}
_BINS = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0]
_FLAWS = (
    "overdispersed counts",
    "log-normal columns and errors",
    "one bad sample",
    "class-balancing weights",
    "repeated measures",
    "repeated times to an event",
    "time series",
    "ancestry",
)

Trial = tuple[list[int], Answer]


def _print(title: str, rows: Iterable[dict[str, object]]) -> None:
    print(f"\n### {title}\n")
    for number, row in enumerate(rows):
        if not number:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)


def _trials(draws: Iterable[Draw], methods: Iterable[str], seed: int) -> dict[str, list[Trial]]:
    trials: dict[str, list[Trial]] = {name: [] for name in methods}
    for number, draw in enumerate(draws):
        for name, own in trials.items():
            if not number:
                _METHODS[name](draw, seed)  # to load compiled code
            own.append((draw.true, _METHODS[name](draw, seed + number)))
    return trials


def _measures(trials: list[Trial]) -> dict[str, object]:
    sets = [(members, bool({*members} & {*true})) for true, answer in trials for members in answer.sets]
    sizes = [len(members) for members, _ in sets] or [0]
    listed = [term not in true for true, answer in trials for term in answer.listed]
    found = [any(term in members for members in answer.sets) for true, answer in trials for term in true]
    precisions = [
        average_precision_score(np.isin(np.arange(len(answer.inclusion)), true), answer.inclusion)
        for true, answer in trials
    ]
    return {
        "sets": len(sets),
        "coverage": np.mean([holds for _, holds in sets] or [np.nan]),
        "power": np.mean(found),
        "median size": f"{np.median(sizes):g}",
        "mean size": f"{np.mean(sizes):.1f}",
        "precision": np.mean(precisions),
        "false at 0.1": f"{sum(listed)} of {len(listed)}",
        "seconds": np.mean([answer.seconds for _, answer in trials]),
        "of which the fit": np.mean([answer.fit_seconds for _, answer in trials]) or "",
        "warned": sum(answer.warned for _, answer in trials),
    }


def _planted(name: str, family: str, count: int, seed: int) -> Iterator[Draw]:
    return (PLANTED[name].draw(np.random.default_rng(seed + number), family) for number in range(count))


def _calibration(groups: dict[str, list[Trial]]) -> Iterator[dict[str, object]]:
    for name, trials in groups.items():
        chance = np.concatenate([answer.inclusion for _, answer in trials])
        is_true = np.concatenate([np.isin(np.arange(len(answer.inclusion)), true) for true, answer in trials])
        bins = pd.DataFrame({"said": chance, "true": is_true}).groupby(pd.cut(chance, _BINS), observed=True)
        cells = {
            f"{edges.left:g} to {edges.right:g}": "{:.2f}, {:.2f} ({})".format(*part.mean(), len(part))
            for edges, part in bins
        }
        yield {"method": name, **cells}


def least_squares(options: argparse.Namespace) -> None:
    pooled: dict[str, list[Trial]] = {name: [] for name in options.methods}

    def rows() -> Iterator[dict[str, object]]:
        for name in options.columns:
            draws = _planted(name, "gaussian", options.draws, options.seed)
            for method, trials in _trials(draws, options.methods, options.seed).items():
                pooled[method] += trials
                yield {"columns": name, "method": method, **_measures(trials)}

    _print("Least squares", rows())
    _print("Probability given, share true (terms)", _calibration(pooled))


def families(options: argparse.Namespace) -> None:
    pooled: dict[str, list[Trial]] = {}
    count = max(options.draws // 4, 1)
    for family in options.families:
        draws = (draw for name in options.columns for draw in _planted(name, family, count, options.seed))
        pooled[family] = _trials(draws, ["smisis"], options.seed)["smisis"]
    _print("Other families", ({"family": name, **_measures(trials)} for name, trials in pooled.items()))
    _print("Probability given, share true (terms)", _calibration(pooled))


def hidden(options: argparse.Namespace) -> None:
    def rows() -> Iterator[dict[str, object]]:
        for n in (70, 400):
            draws = (
                hidden_variable(np.random.default_rng(options.seed + at), n)
                for at in range(options.draws // 2)
            )
            for method, trials in _trials(draws, options.methods, options.seed).items():
                chances, measures = [answer.inclusion[3] for _, answer in trials], _measures(trials)
                yield {
                    "n": n,
                    "method": method,
                    "mean probability of x4": np.mean(chances),
                    "lowest": np.min(chances),
                    "sets": measures["sets"],
                    "coverage": measures["coverage"],
                }

    _print("The hidden variable", rows())


def messy(options: argparse.Namespace) -> None:
    def rows() -> Iterator[dict[str, object]]:
        for name in _FLAWS:
            lists, sets = [], []
            for seed in range(options.seed, options.seed + max(options.draws // 4, 1)):
                with warnings.catch_warnings(record=True):
                    posterior = (
                        (DEVELOPMENT | OTHERS)[name](np.random.default_rng(seed)).fit().posterior(seed)
                    )
                lists.append({*posterior.select(0.05)})
                sets += posterior.credible_sets()
            yield {
                "design": name,
                "found": np.mean([len(each & TRUE) / len(TRUE) for each in lists]),
                "false a fit": np.mean([len(each - TRUE) for each in lists]),
                "sets without a true term": f"{sum(not TRUE & {*each} for each in sets)} of {len(sets)}",
            }

    _print("Messy data, with select(0.05)", rows())


def _write_genome(path: Path, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """A PLINK fileset in blocks of 20 SNPs that mostly share their haplotypes. Gives five SNPs' sum."""
    total = np.zeros(n)
    with path.with_suffix(".bed").open("wb") as bed:
        bed.write(bytes([0x6C, 0x1B, 1]))
        for first in range(0, p, 10_000):
            shared = rng.integers(0, 256, (2, 500, 1, n), np.uint8) < rng.integers(25, 128, (500, 1, 1))
            counts = (shared ^ (rng.integers(0, 256, (2, 500, 20, n), np.uint8) < 3)).sum(
                axis=0, dtype=np.uint8
            )
            counts = counts.reshape(-1, n)
            total += counts[7] * (first % (p // 5) == 0)
            codes = np.array([3, 2, 0], np.uint8)[counts]
            bed.write(
                (codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes()
            )
    path.with_suffix(".bim").write_text("".join(f"1 rs{at} 0 {at + 1} A G\n" for at in range(p)))
    path.with_suffix(".fam").write_text("".join(f"s{at} s{at} 0 0 0 -9\n" for at in range(n)))
    return total


def genome(options: argparse.Namespace) -> None:
    import dask.array
    from distributed import Client

    def timed(name: str, y: np.ndarray, x: object) -> dict[str, object]:
        start = time.perf_counter()
        res = smisis.ISIS(y, x, "binomial").fit(rng=0, n_jobs=1, progress=False)
        fitted = time.perf_counter()
        sets = res.posterior(0, n_jobs=1, progress=False).credible_sets()
        fit, sampling = fitted - start, time.perf_counter() - fitted
        return {
            "source": name,
            "fit, s": fit,
            "posterior, s": sampling,
            "ratio": sampling / fit,
            "sets": len(sets),
        }

    def rows() -> Iterator[dict[str, object]]:
        rng, n, p = np.random.default_rng(options.seed), 1000, 1_000_000
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "genome.bed")
            total = _write_genome(path, n, p, rng)
            y = rng.binomial(1, expit(total - total.mean()))
            yield timed(".bed file", y, path)
            packed = dask.array.from_array(np.memmap(path, np.uint8, "r", 3, (p, n // 4)), (20_000, -1))
            counts = np.array(
                [[(2, 0, 1, 0)[byte >> shift & 3] for shift in (0, 2, 4, 6)] for byte in range(256)], np.int8
            )
            unpacked = packed.map_blocks(
                lambda codes: counts[codes].reshape(len(codes), n), chunks=(20_000, n), dtype=np.int8
            )
            with Client(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None):
                yield timed("Dask", y, unpacked.T.persist())

    _print("A million SNPs", rows())


_PARTS = {part.__name__: part for part in (least_squares, families, hidden, messy, genome)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS), help="the parts to run")
    parser.add_argument("--columns", nargs="+", choices=PLANTED, default=list(PLANTED))
    parser.add_argument("--methods", nargs="+", choices=_METHODS, default=list(_METHODS))
    parser.add_argument("--families", nargs="+", default=["binomial", "poisson", "cox", "lad"])
    parser.add_argument("--draws", type=int, default=40, help="a design; slow parts take a share (40)")
    parser.add_argument("--seed", type=int, default=90_000, help="of the first draw (90000)")
    arguments = parser.parse_args()
    for chosen in arguments.only:
        _PARTS[chosen](arguments)
