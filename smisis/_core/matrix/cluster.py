"""A Dask array on the user's cluster. Chunks and profiles stay on the workers; tasks and results travel.

Everything on the workers is the result of a Dask task, never scattered, so the scheduler can make it
again when a worker is lost.
"""

import pickle
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse

from smisis._core.matrix.base import Audit, Block, Summand, Sums, T
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.profile import ColumnProfile
from smisis._core.matrix.sparse import SparseColumns
from smisis._core.matrix.stored import Span, StoredColumns, merge_with_progress, require_matrix
from smisis._core.matrix.streamed import StreamedColumns, as_dense
from smisis._core.matrix.views import OnShiftedBlock
from smisis._support.arrays import Array, Indices
from smisis._support.progress import keep_moving
from smisis._support.threads import workers

# Scheduling a task costs about as much as a pass over a chunk, so a task takes several of a worker's chunks.
_CHUNKS_IN_TASK = 16

_Profiles = dict[Span, ColumnProfile]


def _local_source(chunk: Any, rows: Indices | None) -> StoredColumns:
    source = SparseColumns(chunk) if issparse(chunk) else DenseColumns(chunk)
    return source if rows is None else source.select_rows(rows)


def _profile_chunk(chunk: Any, rows: Indices | None) -> _Profiles:
    source = _local_source(chunk, rows)
    source.audit()
    return source.profiles


def _audit_chunks(_: list[Any], profiles: list[_Profiles], starts: list[int]) -> list[Audit]:
    return [
        Audit.merged(known[span].audit(start + span[0]) for span in sorted(known))
        for known, start in zip(profiles, starts, strict=True)
    ]


def _screen_chunks(
    chunks: list[Any], profiles: list[_Profiles], starts: list[int], order: bytes
) -> list[list[Any]]:
    task, rows = pickle.loads(order)
    results, total = [], Summand([])
    with workers(1):
        for chunk, known, start in zip(chunks, profiles, starts, strict=True):
            source = _local_source(chunk, rows)
            source.profiles.update(known)
            results.append([_added(each, total) for each in source.map_blocks(OnShiftedBlock(task, start))])
    return results


def _added(result: Any, total: Summand) -> Any:
    """Add a `Summand` to the worker's `total`, which then travels in the place of the first."""
    if isinstance(result, list):  # a view's, of one result or none
        return [_added(each, total) for each in result]
    if not isinstance(result, Summand):
        return result
    is_first = not total.parts
    total.absorb(result)
    return total if is_first else result


def _take_from_chunk(chunk: Any, positions: Indices) -> Array:
    return as_dense((chunk.tocsc() if issparse(chunk) else chunk)[:, positions])


def _take_from_chunks(chunks: list[Any], positions: list[Indices]) -> list[Array]:
    return list(map(_take_from_chunk, chunks, positions))


def _by_chunk(positions: Indices, starts: Indices) -> dict[int, Indices]:
    """Split the sorted `positions` by chunk, and number them within it."""
    cuts = positions.searchsorted(starts)
    return {
        at: positions[cuts[at] : cuts[at + 1]] - starts[at] for at in np.flatnonzero(np.diff(cuts)).tolist()
    }


def _lazy_columns(array: Any, columns: slice | Indices) -> Any:
    """Select `array[:, columns]`, which Dask's own indexing cannot always do for sparse chunks."""
    if isinstance(columns, slice):
        return array[:, columns]
    parts = [
        array.blocks[:, at].map_blocks(
            _take_from_chunk,
            positions=own,
            chunks=(array.chunks[0], (len(own),)),
            meta=np.empty((0, 0), array.dtype),
        )
        for at, own in _by_chunk(columns, np.cumsum([0, *array.chunks[1]])).items()
    ]
    return np.concatenate(parts, axis=1)


class _PersistedArray:
    """The array in chunks of whole columns, put on the workers by the first pass."""

    def __init__(self, client: Any, array: Any) -> None:
        self.client = client
        self._array = array if array.numblocks[0] == 1 else array.rechunk({0: -1, 1: "auto"})
        self.starts = np.cumsum([0, *self._array.chunks[1]])
        self.chunks: list[Any] = []
        self._threads: dict[str | None, int] = {}
        self.lock = threading.Lock()

    def persist(self) -> None:
        from distributed import futures_of, wait

        if not self.chunks:
            self.chunks = sorted(futures_of(self.client.persist(self._array)), key=lambda chunk: chunk.key[2])
            wait(self.chunks)  # until then nobody knows which worker has which

    def _batches(self, numbers: Sequence[int]) -> Iterator[tuple[list[int], str | None]]:
        """Group the chunks by their worker, with enough groups to fill its threads."""
        holders = self.client.who_has([self.chunks[number] for number in numbers])
        held: dict[str | None, list[int]] = defaultdict(list)
        for number in numbers:
            held[min(holders.get(self.chunks[number].key, ()), default=None)].append(number)
        if not held.keys() <= self._threads.keys():
            self._threads = self.client.nthreads()
        threads = self._threads
        for worker, own in held.items():
            size = min(_CHUNKS_IN_TASK, -(-len(own) // threads[worker])) if worker in threads else 1
            for first in range(0, len(own), size):
                yield own[first : first + size], worker

    def run(
        self,
        function: Callable[..., list[T]],
        numbers: Sequence[int],
        arguments: Callable[[list[int]], tuple[Any, ...]],
    ) -> Iterator[T]:
        """Run `function(chunks, *arguments(batch))` on each batch, and yield a result for each chunk."""
        tasks = {}
        for batch, worker in self._batches(numbers):
            place = {"workers": [worker], "allow_other_workers": True} if worker else {}
            chunks = [self.chunks[number] for number in batch]
            future = self.client.submit(function, chunks, *arguments(batch), pure=False, **place)
            tasks[batch[0]] = batch, future
        arrived: dict[int, T] = {}
        for number in numbers:
            if number in tasks:
                batch, future = tasks.pop(number)
                arrived.update(zip(batch, future.result(), strict=True))
                keep_moving()
            yield arrived.pop(number)


class ClusterColumns(StreamedColumns):
    """A Dask array on a distributed cluster.

    Until a pass needs the whole array, as it does not for prediction, columns are computed on demand.
    """

    def __init__(self, client: Any, array: Any, names: Any, sample_ids: Any) -> None:
        super().__init__(
            lambda columns: client.compute(_lazy_columns(array, columns), sync=True),
            "the Dask array",
            array.shape,
            names,
            sample_ids,
        )
        self._persisted = _PersistedArray(client, array)
        self._remote_profiles: list[Any] = []

    def _fetch(self, positions: Indices) -> Array:
        persisted = self._persisted
        if not persisted.chunks:
            return super()._fetch(positions)
        own = _by_chunk(positions, persisted.starts)
        parts = persisted.run(_take_from_chunks, list(own), lambda batch: ([own[at] for at in batch],))
        return np.concatenate(list(parts), axis=1)

    def _profiled(self) -> list[Any]:
        persisted = self._persisted
        with persisted.lock:
            persisted.persist()
            if not self._remote_profiles:
                self._remote_profiles = persisted.client.map(
                    _profile_chunk, persisted.chunks, rows=self._rows, pure=False
                )
        return self._remote_profiles

    def audit_expecting(self, sums: Sums) -> None:
        """Do nothing: the workers hold the chunks in memory, so there is no reading to save."""

    def _run_audit(self) -> Audit:
        profiles, persisted = self._profiled(), self._persisted

        def arguments(batch: list[int]) -> tuple[Any, ...]:
            return [profiles[at] for at in batch], persisted.starts[batch].tolist()

        return merge_with_progress(
            persisted.run(_audit_chunks, range(len(profiles)), arguments), len(profiles)
        )

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        import cloudpickle

        profiles, persisted = self._profiled(), self._persisted
        # As a task's result, the order reaches each worker once, however many chunks it has.
        order = persisted.client.submit(bytes, cloudpickle.dumps((task, self._rows)), pure=False)

        def arguments(batch: list[int]) -> tuple[Any, ...]:
            return [profiles[at] for at in batch], persisted.starts[batch].tolist(), order

        for results in persisted.run(_screen_chunks, range(len(persisted.chunks)), arguments):
            yield from results

    def select_rows(self, rows: Indices) -> Self:
        chosen = super().select_rows(rows)
        if chosen is not self:
            chosen._remote_profiles = []
        return chosen


def _users_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return distributed and distributed.default_client()
    except ValueError:
        return None


def from_dask(array: Any, names: Any = None, sample_ids: Any = None) -> StreamedColumns:
    """Make a source that runs on the user's Client if there is one, and otherwise here, block by block."""
    require_matrix(array.shape, array.dtype, "The Dask array of predictors")
    if np.isnan(array.shape).any():
        raise ValueError("The Dask array's shape is not known. Call its .compute_chunk_sizes() first.")
    if (client := _users_client()) is not None:
        return ClusterColumns(client, array, names, sample_ids)
    return StreamedColumns(
        lambda columns: _lazy_columns(array, columns).compute(scheduler="synchronous"),
        "the Dask array",
        array.shape,
        names,
        sample_ids,
    )
