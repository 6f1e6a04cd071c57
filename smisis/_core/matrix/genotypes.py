"""What all genotype files have in common: a variant is a chromosome, a position and two alleles."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.matrix.streamed import Reader, StreamedColumns
from smisis._support.arrays import Array

_NO_ID = (".", "", "0")
LINE_NUMBERED = re.compile(r"(.*)#(\d+)")


@dataclass(frozen=True)
class Variants:
    """An entry a column. A position of 0 is not known."""

    ids: Array
    chromosome: Array
    position: Array
    counted: Array
    other: Array

    @classmethod
    def of(cls, ids: Any, chromosome: Any, position: Any, counted: Any, other: Any) -> "Variants":
        places = np.asarray(position, dtype=np.int64)
        return cls(np.asarray(ids, dtype=object), shared(chromosome), places, shared(counted), shared(other))

    def names(self) -> Array:
        """The id. Without one, 1:1000:G:A, with the counted allele last. A repeated id gets the alleles."""
        if len(distinct := set(self.ids)) == len(self.ids) and distinct.isdisjoint(_NO_ID):
            return self.ids
        is_nameless = pd.Index(self.ids, dtype=object).isin(_NO_ID)
        doubtful = np.flatnonzero((is_nameless | _repeats(self.ids)) & (self.position > 0))
        names = self.ids.copy()
        names[doubtful] = [
            f"{f'{self.chromosome[at]}:{self.position[at]}' if is_nameless[at] else self.ids[at]}"
            f":{self.other[at]}:{self.counted[at]}"
            for at in doubtful.tolist()
        ]
        repeated = np.flatnonzero(_repeats(names))
        names[repeated] = [f"{names[at]}#{at + 1}" for at in repeated.tolist()]
        return names


def shared(texts: Any) -> Array:
    """With one object for each distinct text, since a million variants have only a handful."""
    codes, distinct = pd.factorize(np.asarray(texts, dtype=object))
    return np.asarray(distinct)[codes]


def _repeats(names: Array) -> Array:
    return pd.Index(names, dtype=object).duplicated(keep=False)


class Genotypes(StreamedColumns):
    imputes_by_default = True
    variants: Variants

    def __init__(
        self, read: Reader, what: object, samples: Any, variants: Variants, families: Any = None
    ) -> None:
        super().__init__(read, what, (len(samples), len(variants.ids)), variants.names(), samples)
        self.variants = variants
        self.family_ids = None if families is None else np.asarray(families)

    def position(self, name: str) -> int | None:
        found = super().position(name)
        if found is None and (former := LINE_NUMBERED.fullmatch(name)):  # as the first release named it
            at = int(former[2]) - 1
            return at if 0 <= at < self.n_columns and self.variants.ids[at] == former[1] else None
        return found
