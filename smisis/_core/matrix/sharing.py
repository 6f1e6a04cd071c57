"""One pass for many searches, such as the folds of a cross-validation.

The searches run in lockstep. Their vectors are stacked, so each block is read and standardized only once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smisis._core.matrix.base import Block, ColumnSource, Sums, T
from smisis._core.matrix.views import BlockView
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import S, ask, in_lockstep, is_in_lockstep

# With fewer values in the wide matrix a pass is a small part of a fit, and threads get in each other's way.
SHARED_FROM_CELLS = 5 * 10**6
# The most searches at once, and the most columns and rows that they may have among them, to bound memory.
_MOST_SEARCHES, _MOST_COLUMNS, _MOST_ROWS = 16, 2**24, 2**20


def is_large(source: ColumnSource) -> bool:
    """Test whether a pass over `source` is costly enough to be worth saving."""
    return source.n_rows * source.n_columns >= SHARED_FROM_CELLS


class _BlockWithSums(BlockView):
    """A block that hands one search its part of the shared sums."""

    def __init__(self, block: Block, sums: tuple[Array, Array], sketches: dict[bytes, Array]) -> None:
        super().__init__(block, block.start)
        self._sums, self._sketches = sums, sketches

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        return self._sums

    def sketch(self, rows: Indices) -> Array:
        if (key := rows.tobytes()) not in self._sketches:
            self._sketches[key] = super().sketch(rows)
        return self._sketches[key]


@dataclass
class _SharedTask:
    """Runs several tasks on a block, with one call of `products` for them all."""

    tasks: Sequence[Callable[[Block], Any]]
    sums: Sequence[Sums]

    @cached_property
    def _stacked(self) -> tuple[Floats, Floats]:
        return np.vstack([each.vectors for each in self.sums]), np.vstack(
            [each.weights for each in self.sums]
        )

    def __call__(self, block: Block) -> list[Any]:
        linear, square = block.products(*self._stacked, may_shift=self.sums[0].may_shift)
        ends = np.cumsum([(len(each.vectors), len(each.weights)) for each in self.sums], axis=0)[:-1]
        parts = zip(np.split(linear, ends[:, 0]), np.split(square, ends[:, 1]), strict=True)
        sketches: dict[bytes, Array] = {}
        return [
            task(_BlockWithSums(block, own, sketches)) for task, own in zip(self.tasks, parts, strict=True)
        ]


def _serve(requests: list[tuple[ColumnSource, Callable[[Block], Any], Sums]]) -> list[Any]:
    """Answer the requests of `scan`, with one pass for all those that concern the same source."""
    alike, answers = defaultdict(list), {}
    for number, (source, task, sums) in enumerate(requests):
        alike[source, sums.may_shift].append((number, task, sums))
    for (source, _), group in alike.items():
        numbers, tasks, all_sums = zip(*group, strict=True)
        by_block = list(source.map_blocks(_SharedTask(tasks, all_sums)))
        answers.update({number: [results[at] for results in by_block] for at, number in enumerate(numbers)})
    return [answers[number] for number in range(len(requests))]


def scan(source: ColumnSource, task: Callable[[Block], T], sums: Sums) -> Iterator[T]:
    """Do `source.map_blocks(task)`, in a pass that other searches share if within `sharing_passes`."""
    return iter(ask((source, task, sums))) if is_in_lockstep() else source.map_blocks(task)


def sharing_passes(
    source: ColumnSource,
    search: Callable[[S], T],
    items: Sequence[S],
    alone: Callable[[Callable[[S], T], Sequence[S]], Iterator[T]] = map,
) -> Iterator[T]:
    """Map `search` over `items`, so that the searches share their passes over a large `source`.

    If memory allows only one search at a time, `alone` does the mapping.
    """
    if not is_large(source) or is_in_lockstep():
        return map(search, items)
    size = min(
        len(items), _MOST_SEARCHES, _MOST_COLUMNS // max(source.n_columns, 1), _MOST_ROWS // source.n_rows
    )
    return in_lockstep(search, items, size, _serve) if size > 1 else alone(search, items)
