"""Sources made of other sources: side by side, or with some columns left out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

import numpy as np

from smisis._core.matrix.base import Audit, Block, ColumnSource, Sums, T
from smisis._core.matrix.strata import StratumRows
from smisis._support.arrays import Array, Floats, Indices


class BlockView(Block):
    """The columns `kept` of a block, or all of them, numbered from `start`."""

    def __init__(self, block: Block, start: int, kept: Indices | None = None) -> None:
        self._block = block
        self._kept = kept
        self.start = start
        self.stop = start + (block.stop - block.start if kept is None else len(kept))

    def _narrow(self, values: Array) -> Array:
        return values if self._kept is None else values.take(self._kept, axis=-1)

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        sums, squares = self._block.products(vectors, weights, may_shift=may_shift)
        return self._narrow(sums), self._narrow(squares)

    def take(self, positions: Indices) -> Floats:
        return self._block.take(positions if self._kept is None else self._kept[positions])

    def take_raw(self, positions: Indices) -> Floats:
        return self._block.take_raw(positions if self._kept is None else self._kept[positions])

    def sketch(self, rows: Indices) -> Array:
        return self._narrow(self._block.sketch(rows))

    def within_shares(self, strata: StratumRows) -> Floats:
        return self._narrow(self._block.within_shares(strata))

    def as_sparse(self) -> Any:
        matrix = self._block.as_sparse()
        return matrix if matrix is None or self._kept is None else matrix[self._kept]

    def as_packed(self) -> Any:
        lines = self._block.as_packed()
        return lines if lines is None or self._kept is None else lines._replace(words=lines.words[self._kept])

    def bulk_share(self) -> Array:
        return self._narrow(self._block.bulk_share())


@dataclass
class OnShiftedBlock(Generic[T]):
    """A task that sees each block's columns renumbered by `offset`."""

    task: Callable[[Block], T]
    offset: int

    def __call__(self, block: Block) -> T:
        return self.task(BlockView(block, block.start + self.offset))


@dataclass
class _OnRemainingColumns(Generic[T]):
    """A task on what remains of a block. It gives a list of one result, or of none."""

    task: Callable[[Block], T]
    dropped: Indices

    def __call__(self, block: Block) -> list[T]:
        first, last = np.searchsorted(self.dropped, [block.start, block.stop])
        kept = None
        if last > first:
            kept = np.delete(np.arange(block.stop - block.start), self.dropped[first:last] - block.start)
            if not len(kept):
                return []
        return [self.task(BlockView(block, block.start - int(first), kept))]


class JoinedColumns(ColumnSource):
    """Several sources with the same rows, side by side."""

    def __init__(self, sources: Sequence[ColumnSource]) -> None:
        heights = sorted({source.n_rows for source in sources})
        if len(heights) != 1:
            raise ValueError(f"Columns can be joined only if they have the same rows; these have {heights}.")
        self.sources = list(sources)
        self._offsets = np.cumsum([0, *(source.n_columns for source in sources)])
        self.n_rows = heights[0]
        self.n_columns = int(self._offsets[-1])
        self.sample_ids = next((s.sample_ids for s in sources if s.sample_ids is not None), None)
        self.imputes_by_default = all(source.imputes_by_default for source in sources)

    def _parts(self) -> Iterator[tuple[ColumnSource, int]]:
        return zip(self.sources, self._offsets[:-1].tolist(), strict=True)

    def _locate(self, position: int) -> tuple[ColumnSource, int]:
        owner = int(self._offsets.searchsorted(position, side="right")) - 1
        return self.sources[owner], int(position - self._offsets[owner])

    def _split(self, positions: Indices) -> Iterator[tuple[ColumnSource, Array, Indices]]:
        """Yield each source, a mask of the `positions` that are its own, and its numbers for them."""
        positions = np.asarray(positions, dtype=np.intp)
        owners = self._offsets.searchsorted(positions, side="right") - 1
        for owner in np.unique(owners):
            own = owners == owner
            yield self.sources[owner], own, positions[own] - self._offsets[owner]

    def name(self, position: int) -> str:
        source, local = self._locate(position)
        return source.name(local)

    def names(self) -> list[str]:
        return [name for source in self.sources for name in source.names()]

    def parents(self, position: int) -> tuple[str, ...]:
        source, local = self._locate(position)
        return source.parents(local)

    def position(self, name: str) -> int | None:
        for source, offset in self._parts():
            if (local := source.position(name)) is not None:
                return offset + local
        return None

    def _assemble(self, positions: Indices, read: Callable[[ColumnSource, Indices], Floats]) -> Floats:
        columns = np.empty((len(positions), self.n_rows))
        for source, own, local in self._split(positions):
            columns[own] = read(source, local)
        return columns

    def take_raw(self, positions: Indices) -> Floats:
        return self._assemble(positions, lambda source, local: source.take_raw(local))

    def take(self, positions: Indices) -> Floats:
        return self._assemble(positions, lambda source, local: source.take(local))

    def incomplete_rows(self, positions: Indices) -> Array:
        found = np.zeros(self.n_rows, dtype=bool)
        for source, _, local in self._split(positions):
            found |= source.incomplete_rows(local)
        return found

    def audit(self) -> Audit:
        return Audit.merged(
            source.audit().renumbered(partial(np.add, offset)) for source, offset in self._parts()
        )

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        for source, offset in self._parts():
            yield from source.map_blocks(OnShiftedBlock(task, offset))

    def select_rows(self, rows: Indices) -> ColumnSource:
        return JoinedColumns([source.select_rows(rows) for source in self.sources])


class RemainingColumns(ColumnSource):
    """A source less some columns. Only those left out are listed, since the rest may be billions."""

    def __init__(self, source: ColumnSource, dropped: Indices) -> None:
        self._source = source
        self._dropped = np.unique(np.asarray(dropped, dtype=np.intp))
        self._kept_before = self._dropped - np.arange(len(self._dropped))
        self.n_rows = source.n_rows
        self.n_columns = source.n_columns - len(self._dropped)
        self.sample_ids = source.sample_ids
        self.imputes_by_default = source.imputes_by_default

    def _original(self, positions: Indices | int) -> Indices:
        return np.asarray(positions, dtype=np.intp) + self._kept_before.searchsorted(positions, side="right")

    def _remaining(self, originals: Indices) -> Indices:
        kept = originals[~np.isin(originals, self._dropped)]
        return kept - self._dropped.searchsorted(kept)

    def name(self, position: int) -> str:
        return self._source.name(int(self._original(position)))

    def names(self) -> list[str]:
        return np.delete(np.array(self._source.names(), dtype=object), self._dropped).tolist()

    def parents(self, position: int) -> tuple[str, ...]:
        return self._source.parents(int(self._original(position)))

    def position(self, name: str) -> int | None:
        original = self._source.position(name)
        found = [] if original is None else self._remaining(np.array([original])).tolist()
        return found[0] if found else None

    def take_raw(self, positions: Indices) -> Floats:
        return self._source.take_raw(self._original(positions))

    def take(self, positions: Indices) -> Floats:
        return self._source.take(self._original(positions))

    def incomplete_rows(self, positions: Indices) -> Array:
        return self._source.incomplete_rows(self._original(positions))

    def audit(self) -> Audit:
        return self._source.audit().renumbered(self._remaining)

    def audit_expecting(self, sums: Sums) -> None:
        self._source.audit_expecting(sums)

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        for results in self._source.map_blocks(_OnRemainingColumns(task, self._dropped)):
            yield from results

    def select_rows(self, rows: Indices) -> ColumnSource:
        return RemainingColumns(self._source.select_rows(rows), self._dropped)


def without(source: ColumnSource, positions: Indices) -> ColumnSource:
    """Leave out the columns at `positions`. The others are renumbered, and share the storage."""
    if not len(positions):
        return source
    if isinstance(source, RemainingColumns):
        return RemainingColumns(
            source._source, np.concatenate([source._dropped, source._original(positions)])
        )
    return RemainingColumns(source, positions)


def without_names(source: ColumnSource, names: Iterable[str]) -> ColumnSource:
    """Leave out those of `names` that the source has."""
    found = {at for at in map(source.position, names) if at is not None}
    return without(source, np.array(sorted(found), dtype=np.intp))
