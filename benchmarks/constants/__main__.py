"""Change each constant in turn, and print the tables of docs/study.md#constants as Markdown."""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.constants.changes import CHANGES, Change
from benchmarks.constants.designs import DESIGNS
from benchmarks.constants.runner import DEFAULTS, Result, paired_results
from benchmarks.study.tables import table

_FIRST_SEED = 80_000


def _pooled(results: list[Result], measure: str) -> tuple[float, np.ndarray]:
    """The ratio of a measure's total to its count, and each draw's influence on that (the delta method)."""
    totals, counts = np.transpose([result.measures[measure] for result in results])
    if not counts.any():
        return np.nan, np.full(len(results), np.nan)
    ratio = totals.sum() / counts.sum()
    return ratio, (totals - ratio * counts) / counts.mean()


def _comparisons(defaults: list[Result], changed: list[Result]) -> Iterator[str]:
    """Each measure that moved, with the standard error of the paired difference."""
    for measure in defaults[0].measures:
        (before, influence), (after, changed_influence) = (
            _pooled(each, measure) for each in (defaults, changed)
        )
        error = np.std(changed_influence - influence, ddof=1) / np.sqrt(len(defaults))
        if error > 0 or abs(after - before) > 0:  # false of a measure with no count, which is NaN
            yield f"{measure} {before:.4g} → {after:.4g} ({error:.2g})"


def _rows(changes: Sequence[Change], share: float, folder: Path) -> Iterator[list[str]]:
    results = {}
    for design in dict.fromkeys(design for change in changes for design in change.designs):
        seeds = range(_FIRST_SEED, _FIRST_SEED + max(round(share * DESIGNS[design].draws), 2))
        results[design] = paired_results(
            design, [each for each in changes if design in each.designs], seeds, folder
        )
    for change in changes:
        for design in change.designs:
            defaults, changed = results[design][DEFAULTS], results[design][change.label]
            count = sum(one.checksum != other.checksum for one, other in zip(defaults, changed, strict=True))
            moved = "; ".join(_comparisons(defaults, changed))
            yield [f"`{change.label}`", design, f"{count} of {len(defaults)}", moved]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constants", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHANGES, default=list(CHANGES), help="the parts to run")
    parser.add_argument("--share", type=float, default=1.0, help="of each design's draws (1)")
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="keep and reuse each draw; empty it when code or data change",
    )
    args = parser.parse_args()
    if not 0 < args.share < np.inf:
        parser.error("--share must be a positive number")

    header = ["change", "design", "fits changed", "defaults → changed (standard error of the difference)"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.cache or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for part in args.only:
            print(table(part, header, _rows(CHANGES[part], args.share, folder)), flush=True)


if __name__ == "__main__":
    main()
