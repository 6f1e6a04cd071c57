"""Genotypes from the .raw file of plink --recode A. It has a line a person, and is converted once."""

import gzip
from pathlib import Path

import numpy as np

from smisis._columns.spool import Spool
from smisis._columns.streamed import StreamedColumns, reading
from smisis._files.formats.plink import PEDIGREE
from smisis._support.arrays import Array, Indices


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
            values = np.array(counts.replace("NA", "nan").split(), dtype=np.float32)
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
