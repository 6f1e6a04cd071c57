"""Genotypes from the .raw file of plink --recode A. It has a line a person, and is converted once."""

import gzip
from pathlib import Path

import numpy as np

from smisis._core.io.formats.plink import PEDIGREE
from smisis._core.matrix.spool import Spool
from smisis._core.matrix.streamed import StreamedColumns, reading
from smisis._support.arrays import Array, Indices

_CALLS = np.full(256, -1, np.float32)
_CALLS[list(b"012?")] = 0, 1, 2, np.nan


def _numbers(text: str) -> Array:
    """Calls are one character each, and are then read without splitting the line. Dosages are longer."""
    short = np.frombuffer(text.rstrip().replace("NA", "?").encode(), np.uint8)
    calls = _CALLS[short[::2]]
    if (short[1::2] <= ord(" ")).all() and not (calls < 0).any():
        return calls
    return np.array(text.replace("NA", "nan").split(), dtype=np.float32)


def open_raw(path: Path) -> StreamedColumns:
    """A column's name ends in its counted allele, so a file that counts another lacks that column."""
    people = []
    with (
        reading(path),
        (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file,
    ):
        header = file.readline().lstrip("#").split()
        if header[: len(PEDIGREE)] != PEDIGREE or len(set(header)) < len(header) or header == PEDIGREE:
            raise ValueError(f"its header must be {' '.join(PEDIGREE)}, and then a distinct name a variant")
        spool = Spool(len(header) - len(PEDIGREE), np.float32)
        for number, line in enumerate(file, 2):
            if not line.strip():
                continue
            *person, counts = line.split(None, len(PEDIGREE))
            values = _numbers(counts)
            if len(values) != spool.length:
                raise ValueError(f"line {number} has {len(values):,} genotypes, and not {spool.length:,}")
            people.append(person[:2])
            spool.add(values)

    def read(columns: slice | Indices) -> Array:
        if isinstance(columns, slice):
            return spool.read(slice(None), columns)
        return np.hstack([spool.read(slice(None), slice(at, at + 1)) for at in columns.tolist()])

    families, samples = np.array(people, dtype=object).reshape(-1, 2).T
    source = StreamedColumns(read, path, (len(people), spool.length), header[len(PEDIGREE) :], samples)
    source.family_ids, source.imputes_by_default = families, True
    return source
