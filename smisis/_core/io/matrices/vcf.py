"""Genotypes from a VCF or BCF file. It cannot be read by column, so it is converted once."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from smisis._core.io.matrices.base import (
    MatrixFile,
    ScratchFile,
    Variants,
)
from smisis._core.io.messages import reading
from smisis._core.io.raw import tidied
from smisis._support.arrays import Array, Indices
from smisis._support.checks import require
from smisis._support.notes import counted
from smisis._support.progress import progress_bar

_BGZF_START = b"\x1f\x8b\x08\x04"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MISSING, _ABSENT = -1, -2  # htslib's codes for an allele that was not called, and for a haploid's second
_ERRORS, _WARNINGS = 1, 3  # its levels of logging; the second is its default
_COUNTS = np.array([0, 1, 2, np.nan], np.float32)  # a missing call is stored as -1
_REMARKS = {
    "DS": "The dosages (DS) of {} were used.",
    "GP": "The dosages of {} were worked out from their probabilities (GP).",
    "split": "Each ALT allele has its own column at {} with several.",
    "haploid": "A haploid call counts as 0 or 2, as in PLINK, at {}.",
    "filtered": "FILTER was ignored, and failed by {}.",
    "skipped": "Left out {} with no ALT allele or no genotypes.",
}


def _require_whole(readable: Path, path: Path) -> None:
    """Refuse a file that is cut short or has no header, of which htslib only warns."""
    with readable.open("rb") as file:
        start = file.read(16)
        file.seek(max(readable.stat().st_size - len(_BGZF_END), 0))
        end = file.read()
    if start.startswith(_BGZF_START) and start[12:14] == b"BC" and end != _BGZF_END:
        raise ValueError(f"{path} lacks bgzip's last block, so it is cut short. Copy or download it again.")
    if not start.startswith((b"\x1f\x8b", b"##", b"BCF")):
        raise ValueError(f"{path} does not begin with ##fileformat=VCF. Write it again with bcftools view.")


def _calls(record: Any, n_alleles: int, tally: Counter[str]) -> Array:
    """Count each ALT allele, as (alleles, samples), with -1 where any of a sample's alleles is missing."""
    calls = record.genotype.array()[:, :-1].T  # the last is the phase
    if len(calls) > 2 or calls.max() > n_alleles:
        raise ValueError(f"{record.CHROM}:{record.POS} has a call of more than two, or of unlisted, alleles")
    first, second = calls[0], calls[-1]
    if len(calls) == 1 or second.min() == _ABSENT:
        tally["haploid"] += bool(((first >= 0) & ((second == _ABSENT) | (len(calls) == 1))).any())
        second = np.where(second == _ABSENT, first, second)
    alleles = np.arange(1, n_alleles + 1, dtype=calls.dtype)[:, None]
    counts = (first == alleles).view(np.int8) + (second == alleles).view(np.int8)
    counts[:, np.minimum(first, second) < 0] = _MISSING
    return counts


def _dosages(record: Any, n_alleles: int, fields: list[str], tally: Counter[str]) -> Array | None:
    """Return the dosages DS, or P(het) + 2 P(hom ALT) from GP, as (alleles, samples), or else None."""
    for field, width in (("DS", n_alleles), ("GP", 3 if n_alleles == 1 else 0)):
        values = record.format(field) if field in fields else None
        if values is None or values.dtype.kind not in "fi" or values.shape[1] != width:
            continue
        values = np.where(
            values >= 0, values, np.nan
        ).T  # htslib's codes for missing values are NaN, or negative
        if field == "GP" and not (np.abs(np.nan_to_num(values.sum(axis=0), nan=1) - 1) < 0.05).all():
            continue  # on Phred's scale, as before VCF 4.3
        tally[field] += 1
        return values if field == "DS" else values[1:2] + 2 * values[2:]
    return None


def _columns(file: Any, has_dosages: bool, tally: Counter[str]) -> Iterator[tuple[Any, Array]]:
    for record in file:
        n_alleles, fields = len(record.ALT), record.FORMAT
        dosages = _dosages(record, n_alleles, fields, tally) if has_dosages and n_alleles else None
        if dosages is None and not (n_alleles and "GT" in fields):
            tally["skipped"] += 1
            continue
        tally["split"] += n_alleles > 1
        tally["filtered"] += record.FILTER is not None
        if dosages is None:
            calls = _calls(record, n_alleles, tally)
            dosages = _COUNTS[calls] if has_dosages else calls
        elif "GT" in fields and np.isnan(dosages).any():  # PLINK writes no dosage where the call is certain
            dosages = np.where(np.isnan(dosages), _COUNTS[_calls(record, n_alleles, tally)], dosages)
        yield record, dosages


def open_vcf(path: Path) -> MatrixFile:
    """Convert a VCF or BCF to a temporary file with a column for each ALT allele."""
    cyvcf2 = require("cyvcf2", "vcf", "Reading a VCF file")
    # htslib prints a warning for each chromosome and field that the header does not declare.
    # The releases of cyvcf2 for NumPy 1 cannot stop it.
    set_log_level = getattr(cyvcf2.cyvcf2, "set_htslib_log_level", lambda level: None)
    with tidied(path) as readable:
        _require_whole(readable, path)
        set_log_level(_ERRORS)
        try:
            with reading(path):
                file = cyvcf2.VCF(str(readable))
            with closing(file):
                return _converted(file, path)
        finally:
            set_log_level(_WARNINGS)


def _converted(file: Any, path: Path) -> MatrixFile:
    if not file.samples:
        raise ValueError(f"{path} lists sites, and has no samples. Use the file that has the genotypes.")
    has_dosages = any(f"##FORMAT=<ID={field}," in file.raw_header for field in ("DS", "GP"))
    scratch = ScratchFile(len(file.samples), np.float32 if has_dosages else np.int8)
    tally: Counter[str] = Counter()
    fields: tuple[list[Any], ...] = [], [], [], [], []
    with reading(path), progress_bar("Converting the VCF") as bar:
        for record, values in _columns(file, has_dosages, tally):
            if not has_dosages and "DS" in record.FORMAT:
                raise ValueError("it has dosages, but its header lacks the line ##FORMAT=<ID=DS,...>")
            scratch.add(values)
            for allele in record.ALT:
                texts = map(sys.intern, (record.CHROM, allele, record.REF))
                for field, value in zip(fields, (record.ID or ".", record.POS, *texts), strict=True):
                    field.append(value)
            bar.advance()
    if not scratch.count:
        raise ValueError(
            f"{path} has no variant with genotypes (GT) or dosages (DS). Check how it was filtered."
        )

    def read(columns: slice | Indices) -> Array:
        return (scratch.read(columns) if has_dosages else _COUNTS[scratch.read(columns)]).T

    ids, positions, chromosomes, *alleles = fields
    samples = np.array(file.samples, dtype=object)
    variants = Variants.of(ids, chromosomes, positions, *alleles)
    found = [text.format(counted(tally[kind], "variant")) for kind, text in _REMARKS.items() if tally[kind]]
    remark = " ".join([f"Each column of {path.name} counts an ALT allele.", *found])
    return MatrixFile.of_genotypes(path, read, samples, variants, remarks=(remark,))
