"""Genotype probabilities in a BGEN file, which the package bgen decodes a variant at a time."""

import re
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smisis._core.io import raw
from smisis._core.io.formats.oxford import cells_of, from_the_header, id_columns
from smisis._core.io.matrices.base import NO_ALLELE, MatrixFile, Variants
from smisis._core.io.matrices.ploidy import common_ploidy, expected_counts, with_haploids_doubled
from smisis._core.io.messages import ReaderNotes, Refusal, reading
from smisis._support.arrays import Array, Indices
from smisis._support.checks import require
from smisis._support.progress import progress_bar


class _Samples(NamedTuple):
    ids: Array | None
    families: Array | None = None
    remark: str = ""


def _read_sample_file(path: Path, bgen: Path, count: int) -> _Samples:
    try:
        lines = raw.decode_lines(raw.read_bytes(path), None, ReaderNotes())
    except ValueError as error:
        raise Refusal(f"{path}: {error}") from None
    if not (numbers := from_the_header(lines, path)) or re.search("[,;]", lines[numbers[1]]):
        raise Refusal(
            f"{path} must begin with a line of names and a line of types, such as 0 0, between spaces."
        )
    names, types, *rows = (cells_of(lines[at]) for at in numbers)
    if len(rows) != count:
        raise Refusal(
            f"{path} lists {len(rows):,} samples, but {bgen.name} has {count:,}. Use the .sample file that "
            "was written with it; to leave samples out, drop them from the data."
        )
    if any(len(row) != len(names) for row in [types, *rows]):
        raise Refusal(
            f"Every line of {path} must have the {len(names)} fields of its first, and some do not."
        )
    fields = [
        np.array([row[at] for row in rows], dtype=object) for at in range(len(id_columns(names, types)))
    ]
    if len(fields) == 2 and len(set(fields[1])) == 1 < count:  # ID_2 only holds the place
        del fields[1]
    remark = f"The sample ids are those of {path.name}."
    return _Samples(fields[-1], fields[0] if len(fields) == 2 else None, remark)


def _samples(file: Any, path: Path) -> _Samples:
    """Take the ids of the .sample of the same name, or else the file's own, or else the folder's .sample."""
    count = file.header.nsamples
    own = np.array(file.samples, dtype=object) if file.header.has_sample_ids else None
    if own is not None and own[0].startswith("(anonymous_sample_"):  # as QCTOOL writes them
        own = None
    beside = path.with_suffix(".sample")
    if not beside.is_file():
        if own is not None:
            return _Samples(own)
        # The chromosomes of a study often share one.
        found = sorted(path.parent.glob("*.sample"))
        if len(found) != 1:
            raise Refusal(
                f"{path} has no sample ids of its own, and there is no {beside.name}. Put its .sample file "
                "beside it under that name."
            )
        beside = found[0]
    listed = _read_sample_file(beside, path, count)
    if own is not None and listed.ids is not None:
        spellings = [listed.ids] + ([] if listed.families is None else [listed.families + "_" + listed.ids])
        if not any(np.array_equal(own, ids) for ids in spellings) and any(
            set(own) == set(ids) for ids in spellings
        ):
            raise Refusal(
                f"{beside} has the samples of {path.name} in another order than that file itself. Use the "
                ".sample file that was written with it, or move this one away."
            )
    return listed


def _read_variants(file: Any) -> tuple[list[list[Any]], Indices, Indices, Array]:
    """Make a column for each allele but the first. Also return its record, allele number and byte offset."""
    fields: list[list[Any]] = [[] for _ in range(7)]
    with progress_bar("Listing the variants", file.header.nvariants) as bar:
        for variant in file:
            first, *others = map(sys.intern, variant.alleles)
            name = variant.rsid if variant.rsid not in ("", ".") else variant.varid
            place = sys.intern(variant.chrom), variant.pos
            for number, allele in enumerate(others or [NO_ALLELE]):
                line = (name, *place, allele, first, number, variant.fileoffset)
                for field, value in zip(fields, line, strict=True):
                    field.append(value)
            bar.advance()
    numbers = np.array(fields[5], dtype=np.intp)
    return fields[:5], np.cumsum(numbers == 0) - 1, numbers, np.array(fields[6], dtype=np.int64)


def _dosages(variant: Any) -> Array:
    """Compute the expected count of each allele but the first, as (alleles, samples)."""
    ploidies, n_alleles = variant.ploidy, len(variant.alleles)
    if n_alleles == 1:
        return np.zeros((1, len(ploidies)), np.float32)
    if n_alleles == 2 and ploidies.min() > 0 and ploidies.max() <= 2:
        counts = variant.alt_dosage[None]
    elif variant.is_phased:
        by_copy = variant.probabilities.reshape(len(ploidies), -1, n_alleles)
        counts = (np.nansum(by_copy, axis=1) + 0 * by_copy[:, 0]).T[1:]  # NaN where the first copy is
    else:
        counts = expected_counts(variant.probabilities, ploidies, n_alleles)
    return with_haploids_doubled(counts, ploidies)


def open_bgen(path: Path) -> MatrixFile:
    """Open a BGEN file, of version 1.1 to 1.3. A column is the dosage of an allele but the first."""
    bgen = require("bgen", "bgen", "Reading a BGEN file")
    with reading(path):
        file = bgen.BgenReader(str(path), delay_parsing=True)
        if not (file.header.nvariants and file.header.nsamples):
            raise Refusal(f"{path} is a BGEN file with no variants or no samples. Check how it was filtered.")
        samples = _samples(file, path)
        fields, records, alleles, offsets = _read_variants(file)
        file = bgen.BgenReader(str(path), delay_parsing=True)  # one that has met the end finds no variant
    one_at_a_time = threading.Lock()

    def variant_of(column: int) -> Any:
        # The package finds a variant through the index, if there is one, and trusts that.
        if len(file) == records[-1] + 1:
            variant = file[records[column]]
            if variant.fileoffset == offsets[column]:
                return variant
        raise Refusal(f"{path}.bgi is the index of another file. Delete it, or make it again with bgenix.")

    def read(columns: slice | Indices) -> Array:
        wanted = range(*columns.indices(len(records))) if isinstance(columns, slice) else columns.tolist()
        values = np.empty((len(wanted), file.header.nsamples), np.float32)
        with one_at_a_time:
            for target, column in zip(values, wanted, strict=True):
                target[:] = _dosages(variant_of(column))[alleles[column]]
        return values.T

    def ploidy(column: int) -> int:
        is_missing = np.isnan(read(np.array([column]))[:, 0])
        with one_at_a_time:
            return common_ploidy(np.where(is_missing, 0, variant_of(column).ploidy))

    variants = Variants.of(*fields, ploidy=ploidy)
    remark = f"Each column of {path.name} counts a variant's second allele, or a later one. {samples.remark}"
    return MatrixFile.of_genotypes(
        path, read, samples.ids, variants, family_ids=samples.families, remarks=(remark.strip(),)
    )
