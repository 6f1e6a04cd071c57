"""What a reader of a matrix returns, and the binary storage that the readers share."""

import errno
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BufferedIOBase, RawIOBase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._support.arrays import Array, Indices

# Given a slice or sorted positions, it returns those columns as a (rows, columns) array or sparse matrix.
Reader = Callable[[slice | Indices], Any]

NO_ID = (".", "", "0")
NO_ALLELE = "."  # the counted one, at a site where every sample has the reference


def _diploid(column: int) -> int:
    return 2


@dataclass(frozen=True)
class Variants:
    """The id, place and alleles of the variant in each column. A position of 0 is not known."""

    ids: Array
    chromosome: Array
    position: Array
    counted: Array
    other: Array
    # Of a column, what the counts of all the variant's alleles add up to; 0 if that varies or is not known.
    ploidy: Callable[[int], int] = _diploid

    @classmethod
    def of(cls, *fields: Any, ploidy: Callable[[int], int] = _diploid) -> "Variants":
        """Make the arrays from any sequences, which come in the order of the attributes."""
        ids, chromosome, position, *alleles = fields
        places, (counted, other) = np.asarray(position, dtype=np.int64), map(interned, alleles)
        return cls(np.asarray(ids, dtype=object), interned(chromosome), places, counted, other, ploidy)

    @classmethod
    def concatenated(cls, parts: Sequence["Variants"]) -> "Variants":
        starts = np.cumsum([0, *(len(part.ids) for part in parts)])

        def ploidy(column: int) -> int:
            owner = int(starts.searchsorted(column, side="right")) - 1
            return parts[owner].ploidy(column - int(starts[owner]))

        fields = ((part.ids, part.chromosome, part.position, part.counted, part.other) for part in parts)
        ids, chromosome, position, counted, other = map(np.concatenate, zip(*fields, strict=True))
        return cls(ids, chromosome, position, counted, other, ploidy)

    def names(self) -> Array:
        """Name each variant by its id or, without one, as in 1:1000:G:A, with the counted allele last.

        A repeated id has the alleles added, and a name that is still repeated has its line's number.
        """
        if len(distinct := set(self.ids)) == len(self.ids) and distinct.isdisjoint(NO_ID):
            return self.ids
        is_nameless = pd.Index(self.ids, dtype=object).isin(NO_ID)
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


def interned(texts: Any) -> Array:
    """Keep one object for each distinct text, since a million variants have only a handful."""
    codes, distinct = pd.factorize(np.asarray(texts, dtype=object))
    return np.asarray(distinct)[codes]


def _repeats(names: Array) -> Array:
    return pd.Index(names, dtype=object).duplicated(keep=False)


class PackedGenotypes(NamedTuple):
    """Genotypes at two bits each, four samples to a byte, as in a .bed file."""

    codes: Array  # (columns, bytes)
    values: tuple[float, float, float, float]  # of each code: 0, 1, 2 and NaN in some order

    def unpacked(self, height: int) -> Array:
        """Decode the first `height` samples, as (columns, rows)."""
        of_byte = np.array(self.values, np.float32)[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3]
        return of_byte.take(self.codes, axis=0).reshape(len(self.codes), -1)[:, :height]


@dataclass(frozen=True)
class MatrixFile:
    """An open file of samples by variables, whose columns are read on demand."""

    location: object  # names the file in messages
    read: Reader
    n_rows: int
    names: Any
    sample_ids: Any = None
    family_ids: Any = None
    is_numbered: bool = False  # it has no ids, but pandas labelled its rows 0, 1, 2, ...
    has_genotypes: bool = False
    variants: Variants | None = None
    read_packed: Callable[[slice], PackedGenotypes] | None = (
        None  # where the file itself has two bits a genotype
    )
    remarks: tuple[str, ...] = ()  # what was assumed or skipped
    alerts: tuple[str, ...] = ()  # signs that the values may be wrong

    @classmethod
    def of_genotypes(
        cls, location: object, read: Reader, samples: Any, variants: Variants, **others: Any
    ) -> "MatrixFile":
        names = variants.names()
        return cls(
            location, read, len(samples), names, samples, has_genotypes=True, variants=variants, **others
        )


class LabelledMatrix(NamedTuple):
    """An array or sparse matrix of samples by variables, in memory or in a store, with any labels."""

    matrix: Any
    names: Any = None
    sample_ids: pd.Index | None = None
    remarks: tuple[str, ...] = ()  # what was assumed or skipped


def read_records(
    file: RawIOBase | BufferedIOBase,
    wanted: slice | Indices,
    length: int,
    dtype: Any,
    *,
    offset: int = 0,
    within: slice = slice(None),
) -> Array:
    """Read the `wanted` records of a binary file into the rows of an array.

    The records have `length` values each, and begin at byte `offset`. Only the part `within` of each is read.
    """
    numbers = range(wanted.start, wanted.stop) if isinstance(wanted, slice) else wanted.tolist()
    part = range(length)[within]
    records = np.empty((len(numbers), len(part)), dtype)
    is_contiguous = isinstance(wanted, slice) and len(part) == length
    for number, target in zip(numbers, [records] if is_contiguous else records, strict=False):
        file.seek(offset + (number * length + part.start) * records.itemsize)
        if (file.readinto(target.data) or 0) < target.nbytes:
            raise EOFError("it has become shorter")
    return records


class ScratchFile:
    """A temporary file of records of equal length, which are appended and then read in any order.

    It holds columns that are costly to make, and is deleted with this object.
    """

    def __init__(self, length: int, dtype: Any) -> None:
        self.length, self.dtype, self.count = length, np.dtype(dtype), 0
        self._file = tempfile.TemporaryFile(buffering=0, prefix="smisis-")  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, records: Array) -> slice:
        """Append records, and return their numbers."""
        try:
            with self._lock:
                first = self.count
                self._file.seek(first * self.length * self.dtype.itemsize)
                rest = np.ascontiguousarray(records, self.dtype).data.cast("B")
                while rest:  # unbuffered, so that a full disk shows here and spoils no later read
                    rest = rest[self._file.write(rest) :]
                self.count += records.size // self.length
                return slice(first, self.count)
        except OSError as error:
            raise OSError(
                errno.ENOSPC,
                f"The converted columns could not be written to {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with more room.",
            ) from error

    def read(self, wanted: slice | Indices, within: slice = slice(None)) -> Array:
        """Read the part `within` of each wanted record."""
        if isinstance(wanted, slice):
            wanted = slice(*wanted.indices(self.count))
        with self._lock:
            return read_records(self._file, wanted, self.length, self.dtype, within=within)
