"""Genotypes or dosages from a PLINK 2 fileset (.pgen, .pvar, .psam), decoded by pgenlib a block at a time."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from smisis._core.matrix.genotypes import Genotypes, Variants
from smisis._core.matrix.streamed import reading
from smisis._core.matrix.tidying import tidied
from smisis._support.arrays import Array, Indices
from smisis._support.extras import require

_MISSING = -9


def _beside(path: Path, *suffixes: str) -> Path:
    for suffix in suffixes:
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise FileNotFoundError(
        f"There is no {path.with_suffix(suffixes[0])}. A .pgen file needs its .pvar and .psam beside it."
    )


def _read_samples(path: Path) -> tuple[Array, Array | None]:
    """The IIDs, and any FIDs. Without a header, the file is laid out as a .fam."""
    with reading(path):
        rows = [line.split() for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
        headers = [row for row in rows if row[0] in ("#FID", "#IID")]
        rows = [row for row in rows if not row[0].startswith("#")]
        if len({len(row) for row in [*headers, *rows]}) != 1:
            raise ValueError("its lines differ in their number of fields")
        fields = np.array(rows, dtype=object).T
        return (fields[0], None) if headers and headers[0][0] == "#IID" else (fields[1], fields[0])


def _read_variants(table: Any) -> tuple[Variants, Indices, Indices]:
    """A column for each ALT allele, with its line and the allele's number."""
    counts = [table.get_allele_ct(line) - 1 for line in range(table.get_variant_ct())]
    lines = np.repeat(np.arange(len(counts)), counts)
    alleles = 1 + np.arange(len(lines)) - lines.searchsorted(lines)
    each = lines.tolist()
    variants = Variants.of(
        [table.get_variant_id(line).decode() for line in each],
        [table.get_variant_chrom(line).decode() for line in each],
        [table.get_variant_pos(line) for line in each],
        [table.get_allele_code(*place).decode() for place in zip(each, alleles.tolist(), strict=True)],
        [table.get_allele_code(line, 0).decode() for line in each],
    )
    return variants, lines, alleles


def open_pgen(path: Path) -> Genotypes:
    pgenlib = require("pgenlib", "pgen", "Reading a PLINK 2 .pgen file")
    samples, families = _read_samples(_beside(path, ".psam", ".fam"))
    variant_file = _beside(path, ".pvar", ".pvar.zst", ".bim")
    with reading(variant_file), tidied(variant_file) as readable:
        table = pgenlib.PvarReader(os.fsencode(readable))
        variants, lines, alleles = _read_variants(table)
    with reading(
        f"{path} with the {len(samples):,} samples and {table.get_variant_ct():,} variants beside it"
    ):
        file = pgenlib.PgenReader(os.fsencode(path), len(samples), pvar=table)
        if file.get_variant_ct() != table.get_variant_ct():
            raise ValueError(f"it has {file.get_variant_ct():,} variants")
    one_at_a_time = threading.Lock()

    def read(columns: slice | Indices) -> Array:
        places = list(zip(lines[columns].tolist(), alleles[columns].tolist(), strict=True))
        values = np.empty((len(places), len(samples)), np.float32)
        with one_at_a_time:
            for target, (line, allele) in zip(values, places, strict=True):
                file.read_dosages(line, target, allele)
        values[values == _MISSING] = np.nan
        return values.T

    source = Genotypes(read, path, samples, variants, families)
    source.remarks = (f"Each column of {path.name} counts an ALT allele.",)
    return source
