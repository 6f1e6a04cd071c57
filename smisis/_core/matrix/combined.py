"""Several files as one source, such as a file for each chromosome, with their samples matched by id."""

import copy
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from smisis._core.io.matrices.base import NO_ID, Variants
from smisis._core.matrix.base import ColumnSource
from smisis._core.matrix.cluster import ClusterColumns
from smisis._core.matrix.profile import ColumnProfile
from smisis._core.matrix.stored import ProfiledBlock, Span, StoredColumns
from smisis._core.matrix.views import JoinedColumns
from smisis._support.arrays import Array, Indices
from smisis._support.ids import Pairing, as_text, near_miss, pair
from smisis._support.notes import counted, listed

_MOST_REMARKS = 5


class ConcatenatedColumns(StoredColumns):
    """Stored sources of one kind and the same rows, whose blocks make up one pass, as one file's do."""

    def __init__(self, sources: Sequence[StoredColumns]) -> None:
        self._sources = list(sources)
        self._starts = np.cumsum([0, *(source.n_columns for source in sources)])
        self.imputes_by_default = sources[0].imputes_by_default
        known = [source.variants for source in sources if source.variants is not None]
        self.variants = Variants.concatenated(known) if known else None
        if self.variants is not None:
            names = self.variants.names()  # those of a merged file, since an id may be in several
        elif all(map(_is_nameless, sources)):
            names = None
        else:
            names = np.concatenate([np.array(source.names(), dtype=object) for source in sources])
        self.has_distinct_ids = self.variants is not None and names is self.variants.ids
        super().__init__((sources[0].n_rows, int(self._starts[-1])), names, sources[0].sample_ids)

    @property
    def n_joined(self) -> int:
        return len(self._sources)

    def _spans(self) -> list[Span]:
        return [
            (first + start, first + stop)
            for source, first in zip(self._sources, self._starts.tolist(), strict=False)
            for start, stop in source._spans()
        ]

    def _block(self, start: int, stop: int, profile: ColumnProfile | None) -> ProfiledBlock:
        owner = int(self._starts.searchsorted(start, side="right")) - 1
        first = int(self._starts[owner])
        block = self._sources[owner]._block(start - first, stop - first, profile)
        block.start, block.stop = start, stop
        return block

    def _gather(self, positions: Indices) -> Array:
        pieces = np.split(positions, positions.searchsorted(self._starts[1:-1]))
        own = zip(self._sources, pieces, self._starts, strict=False)
        return np.vstack([source.take_raw(piece - first) for source, piece, first in own if len(piece)]).T

    def select_rows(self, rows: Indices) -> Self:
        chosen = super().select_rows(rows)
        if chosen._rows is not None:
            chosen._sources = [source.select_rows(chosen._rows) for source in self._sources]
            chosen._rows = None
        return chosen


class MixedColumns(JoinedColumns):
    """Sources of different kinds, such as genotypes and expression. Each of `parts` keeps its own rules."""

    def parts(self) -> list[ColumnSource]:
        return self.sources

    def with_parts(self, parts: Sequence[ColumnSource]) -> ColumnSource:
        mixed = MixedColumns(parts)
        mixed.family_ids = next((part.family_ids for part in parts if part.family_ids is not None), None)
        return mixed

    def select_rows(self, rows: Indices) -> ColumnSource:
        return self.with_parts([source.select_rows(rows) for source in self.sources])


def _is_nameless(source: ColumnSource) -> bool:
    return isinstance(source, StoredColumns) and source._names._labels is None


def combined(sources: Sequence[ColumnSource], labels: Sequence[str]) -> ColumnSource:
    """Put sources side by side, on the samples that all of them have. `labels` name them in messages."""
    if len(sources) == 1:
        return sources[0]
    remarks = _summarized([source.remarks for source in sources], labels)
    alerts = [alert for source in sources for alert in source.alerts]
    with_ids = [at for at, source in enumerate(sources) if source.sample_ids is not None]
    lead = next((at for at in with_ids if sources[at].family_ids is not None), with_ids[0] if with_ids else 0)
    rows = _matched_rows(sources, labels, lead, remarks, alerts)
    sources = [source.select_rows(own) for source, own in zip(sources, rows, strict=True)]

    kinds: defaultdict[object, list[Any]] = defaultdict(list)
    for source in sources:
        is_local = isinstance(source, StoredColumns) and not isinstance(source, ClusterColumns)
        kind = source.imputes_by_default, source.variants is None, _is_nameless(source)
        kinds[kind if is_local else source].append(source)
    parts = [ConcatenatedColumns(own) if len(own) > 1 else copy.copy(own[0]) for own in kinds.values()]
    whole = parts[0] if len(parts) == 1 else MixedColumns(parts)
    if not (isinstance(whole, ConcatenatedColumns) and whole.has_distinct_ids):
        _refuse_shared_columns(sources, labels)
    for source in (*parts, whole):
        source.sample_ids, source.family_ids = sources[lead].sample_ids, sources[lead].family_ids
    whole.is_numbered = all(source.is_numbered for source in sources)
    whole.remarks, whole.alerts = tuple(remarks), tuple(alerts)
    return whole


def _summarized(remarks: Sequence[Sequence[str]], labels: Sequence[str]) -> list[str]:
    """List the readers' remarks. Of those that differ only in the file and in numbers, the first will do."""
    alike: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
    for own, label in zip(remarks, labels, strict=True):
        for remark in own:
            alike[re.sub(r"[\d,]", "", remark.replace(Path(label).stem, ""))].append((remark, label))
    found = [f"columns= has {counted(len(labels), 'part')}: {listed(labels)}."]
    for (first, _), *others in alike.values():
        rest = listed([label for _, label in others])
        found.append(f"{first} Much the same holds of {rest}." if rest else first)
    return found


def _keys(source: ColumnSource) -> list[pd.Index]:
    """List the spellings of a source's ids: FID_IID, as PLINK writes them in a VCF, and the plain ones."""
    assert source.sample_ids is not None
    ids = as_text(source.sample_ids)
    return [ids] if source.family_ids is None else [as_text(source.family_ids) + "_" + ids, ids]


def _is_same(one: Array | None, other: Array | None) -> bool:
    return one is other or (one is not None and other is not None and np.array_equal(one, other))


def _for_parquet(labels: Sequence[str]) -> str:
    """Return the remedy for files that may be the rows of one Parquet table, or nothing."""
    if not all(Path(label).suffix.lower() in (".parquet", ".pq", ".parq") for label in labels):
        return ""
    return " If these Parquet files are batches of rows, give their folder in place of a pattern or a list."


def _paired(lead: ColumnSource, other: ColumnSource, labels: tuple[str, str]) -> Pairing:
    """Find the row of `other` for each row of `lead`."""
    if _is_same(lead.sample_ids, other.sample_ids) and (
        other.family_ids is None or _is_same(lead.family_ids, other.family_ids)
    ):
        return Pairing(np.arange(lead.n_rows))
    own, others = _keys(lead), _keys(other)
    for left, right in ((left, right) for left in own for right in others):
        if not (pairing := pair(left, right)).size:
            continue
        for ids, label in zip((left, right), labels, strict=True):
            if len(repeats := ids[ids.duplicated()].dropna().unique()):
                raise ValueError(
                    f"The sample ids of {label} repeat, so its rows cannot be matched with those of the "
                    f"other files: {listed(list(repeats))}. Give each row its own id."
                )
        return pairing
    if any(other.position(name) is not None for name in own[-1].dropna()[:10]):
        remedy = "They name its columns, so read it with smisis.read_table(path, transpose=True)."
    else:
        remedy = near_miss(own[-1], others[-1]) or (
            "Files are put side by side, so they must have the same samples; merge batches of samples first."
            + _for_parquet(labels)
        )
    raise ValueError(
        f"No sample id of {labels[0]} ({listed(list(own[-1]))}) is among those of {labels[1]} "
        f"({listed(list(others[-1]))}). {remedy}"
    )


def _matched_rows(
    sources: Sequence[ColumnSource], labels: Sequence[str], lead: int, remarks: list[str], alerts: list[str]
) -> list[Indices]:
    """Return each source's rows for the samples that all have, in the order of the source number `lead`."""
    first, rows = sources[lead], []
    for source, label in zip(sources, labels, strict=True):
        if source.sample_ids is None:
            rows.append(np.arange(source.n_rows))
            continue
        found, remark = _paired(first, source, (labels[lead], label))
        rows.append(found)
        if remark:
            remarks.append(f"In {label}: {remark}")
    if unlabelled := [at for at, source in enumerate(sources) if source.sample_ids is None]:
        in_order = np.arange(first.n_rows)
        if not all(
            np.array_equal(own, in_order) and one.n_rows == first.n_rows
            for own, one in zip(rows, sources, strict=True)
        ):
            raise ValueError(
                f"{labels[unlabelled[0]]} has no sample ids, and the parts of columns= differ in the number "
                "or order of their rows, so they cannot be matched. Give each part sample ids."
                + _for_parquet(labels)
            )
        if first.sample_ids is not None:
            alerts.append(
                f"The rows of {listed([labels[at] for at in unlabelled])} have no sample ids, and were "
                f"matched with those of {labels[lead]} by position. Check that their order is the same."
            )
    is_shared = np.all([own >= 0 for own in rows], axis=0)
    if not is_shared.any():
        raise ValueError(f"No sample is in all of {listed(labels)}. Leave out the files of other samples.")
    if (n_shared := int(is_shared.sum())) < max(source.n_rows for source in sources):
        sizes = {source.n_rows: label for source, label in zip(sources[::-1], labels[::-1], strict=True)}
        counts = ", ".join(f"{label} has {size:,}" for size, label in sorted(sizes.items())[:_MOST_REMARKS])
        alerts.append(
            f"Only the {counted(n_shared, 'sample')} in every part of columns= can be used: {counts}."
        )
    return [own[is_shared] for own in rows]


def _refuse_shared_columns(sources: Sequence[ColumnSource], labels: Sequence[str]) -> None:
    """Refuse a name that two files have. Different variants may share an id, and get other names."""
    names, n_nameless = [], 0
    for source in sources:
        if _is_nameless(source):  # these are numbered through
            names += [f"x{n_nameless + at + 1}" for at in range(source.n_columns)]
            n_nameless += source.n_columns
        else:
            names += source.names()
    starts = np.cumsum([0, *(source.n_columns for source in sources)])
    repeated = np.flatnonzero(pd.Index(names, dtype=object).duplicated(keep=False))
    seen: defaultdict[str, list[tuple[object, int]]] = defaultdict(list)
    for at, owner in zip(
        repeated.tolist(), (starts.searchsorted(repeated, "right") - 1).tolist(), strict=True
    ):
        variant = _identity(sources[owner].variants, at - starts[owner], at)
        for other, first in seen[names[at]]:
            if variant is None or other is None or variant == other:
                raise ValueError(
                    f"{labels[first]} and {labels[owner]} both have the column {names[at]!r}. Give each "
                    "column once, or rename those that only share a name." + _for_parquet(labels)
                )
        seen[names[at]].append((variant, owner))


def _identity(variants: Variants | None, at: int, otherwise: object) -> object:
    """Return what tells a variant from another of its name: `otherwise` if it has neither id nor position."""
    if variants is None:
        return None
    if variants.position[at] <= 0 and variants.ids[at] in NO_ID:
        return otherwise
    return variants.chromosome[at], variants.position[at], {variants.counted[at], variants.other[at]}
