"""Run the comparison of docs/prediction.md, and print its tables as Markdown."""

import argparse
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.prediction.comparison import comparison_tables
from benchmarks.prediction.designs import design_tables, srbct_tables
from benchmarks.prediction.sets import DEVELOPMENT, SET_ASIDE, in_folder

_PARTS = ("aside", "development", "data", "designs", "srbct")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.prediction", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS, help="the parts to run")
    parser.add_argument("--repeats", type=int, default=2, help="five-fold splits of each real set (2)")
    parser.add_argument("--draws", type=int, default=10, help="of each design, and seeds for SRBCT (10)")
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="your own CSVs, with the response in y or in time and event",
    )
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="keep and reuse results; empty it when code or data change",
    )
    args = parser.parse_args()
    if args.repeats < 1 or args.draws < 1:
        parser.error("--repeats and --draws must be at least 1")
    own = in_folder(args.data) if args.data else {}
    if args.data and not own:
        parser.error(f"{args.data} holds no .csv or .csv.gz file")

    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        cache = args.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        parts = {
            "aside": comparison_tables("Sets set aside", SET_ASIDE, args.repeats, cache),
            "development": comparison_tables("Development sets", DEVELOPMENT, args.repeats, cache),
            "data": comparison_tables("Your sets", own, args.repeats, cache) if own else (),
            "designs": design_tables(args.draws),
            "srbct": srbct_tables(args.draws),
        }
        for part in args.only:
            for text in parts[part]:
                print(text, flush=True)


if __name__ == "__main__":
    main()
