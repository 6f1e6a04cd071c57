"""Fits each draw with the defaults and with each change, and keeps the results."""

import json
import multiprocessing
import re
import time
import warnings
import zlib
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from threadpoolctl import threadpool_limits

from benchmarks.constants.changes import READ_AT_IMPORT, Change
from benchmarks.constants.designs import DESIGNS, Data
from smisis import _constants

DEFAULTS = "defaults"


class Result(NamedTuple):
    checksum: int  # of the fit's answer
    measures: dict[str, tuple[float, float]]


def paired_results(
    design: str, changes: Sequence[Change], seeds: range, folder: Path
) -> dict[str, list[Result]]:
    """By the change's label, a result for each seed. A draw's fits take turns to go first, for fair times."""
    path = folder / (re.sub(r"\W+", "_", design) + ".jsonl")
    lines = path.read_text().splitlines() if path.exists() else []
    done = {(label, seed): Result(*result) for label, seed, result in map(json.loads, lines)}
    variants = [(DEFAULTS, None), *((change.label, change) for change in changes)]
    with path.open("a") as file:
        for seed in seeds:
            first = seed % len(variants)
            for label, change in variants[first:] + variants[:first]:
                if (label, seed) not in done:
                    done[label, seed] = _result(design, seed, change)
                    print(json.dumps([label, seed, done[label, seed]]), file=file, flush=True)
    return {label: [done[label, seed] for seed in seeds] for label, _ in variants}


def _result(design: str, seed: int, change: Change | None) -> Result:
    if change is not None and change.name in READ_AT_IMPORT:
        return _process_with(change).submit(_measured, design, seed, None).result()
    return _measured(design, seed, change)


@cache
def _process_with(change: Change) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), change.apply_before_import)


def _measured(design: str, seed: int, change: Change | None) -> Result:
    patch = nullcontext() if change is None else mock.patch.object(_constants, change.name, change.value)
    with warnings.catch_warnings(record=True), threadpool_limits(1):
        _load_compiled_code(design)
        data = _drawn(design, seed)
        with patch:
            start = time.process_time()
            outcome = DESIGNS[design].measure(data)
            seconds = time.process_time() - start
    measures = outcome.measures | {"seconds": (seconds, 1)}
    pairs = {name: (float(total), float(count)) for name, (total, count) in measures.items()}
    return Result(zlib.crc32(repr(outcome.answer).encode()), pairs)


@cache
def _load_compiled_code(design: str) -> None:
    DESIGNS[design].measure(DESIGNS[design].draw(0))


@lru_cache(maxsize=1)
def _drawn(design: str, seed: int) -> Data:
    return DESIGNS[design].draw(seed)
