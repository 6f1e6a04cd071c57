"""Genotypes from a VCF or BCF file. It cannot be read by column, so it is converted once."""

import re
import sys
from collections.abc import Iterator
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from smisis._core.io.cells import clean
from smisis._core.io.matrices.base import NO_ALLELE, MatrixFile, ScratchFile, Variants
from smisis._core.io.matrices.vcf_records import RecordDecoder, as_floats
from smisis._core.io.messages import Refusal, first_few_quoted, reading
from smisis._core.io.raw import decompressed, first_bytes, tidied
from smisis._support.arrays import Array, Indices
from smisis._support.checks import require
from smisis._support.progress import progress_bar

_BGZF_START = b"\x1f\x8b\x08\x04"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_ERRORS, _WARNINGS = 1, 3  # htslib's levels of logging; the second is its default
_ANY_OTHER = ("<NON_REF>", "<*>")  # a gVCF lists these, to give the likelihood of alleles that were not seen
_FIXED_FIELDS = 9
_CELLS_AT_ONCE = 2**22


def _require_whole(path: Path) -> None:
    """Refuse a file that is cut short or has no header, of which htslib only warns."""
    with path.open("rb") as file:
        start = file.read(16)
        file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        end = file.read()
    if start.startswith(_BGZF_START) and start[12:14] == b"BC" and end != _BGZF_END:
        raise Refusal(f"{path} lacks bgzip's last block, so it is cut short. Copy or download it again.")
    if not first_bytes(path).lstrip(b"\xef\xbb\xbf \r\n").startswith((b"##fileformat=VCF", b"BCF")):
        raise Refusal(
            f"{path} does not begin with ##fileformat=VCF. If it is a VCF, give it its header again, as "
            "bcftools view -h shows it."
        )


def _refuse_repeated_samples(path: Path) -> None:
    """Name this cause, since htslib's error is the same for any header that it does not take."""
    with decompressed(path) as file:
        header = list(takewhile(lambda line: line.startswith(b"#"), file))
    samples = header[-1].decode(errors="replace").rstrip().split("\t")[_FIXED_FIELDS:] if header else []
    names, times = np.unique(samples, return_counts=True)
    if (times > 1).any():
        raise Refusal(
            f"{path} has several samples of one name: {first_few_quoted(names[times > 1])}. Rename them."
        )


def open_vcf(path: Path) -> MatrixFile:
    """Convert a VCF or BCF to a temporary file with a column for each ALT allele."""
    cyvcf2 = require("cyvcf2", "vcf", "Reading a VCF file")
    # htslib prints a warning for each chromosome and field that the header does not declare.
    # The releases of cyvcf2 for NumPy 1 cannot stop it.
    set_log_level = getattr(cyvcf2.cyvcf2, "set_htslib_log_level", lambda level: None)
    with reading(path):
        _require_whole(path)
    set_log_level(_ERRORS)
    try:
        with reading(path), tidied(path) as readable:
            _refuse_repeated_samples(readable)
            with closing(cyvcf2.VCF(str(readable))) as file:
                return _converted(file, path)
    finally:
        set_log_level(_WARNINGS)


def _widened(calls: ScratchFile) -> ScratchFile:
    """Copy the calls, of a byte each, to a file that can take dosages too."""
    dosages, step = ScratchFile(calls.length, np.float32), max(1, _CELLS_AT_ONCE // calls.length)
    for start in range(0, calls.count, step):
        dosages.add(as_floats(calls.read(slice(start, start + step))))
    return dosages


def _records(file: Any, path: Path) -> Iterator[Any]:
    """Yield the records, and say where htslib stopped if it fails."""
    record = None
    try:
        for record in file:
            yield record
    except Exception as error:
        where = "the first record" if record is None else f"the record after {record.CHROM}:{record.POS}"
        if re.search(rb"##fileformat=VCFv4\.[4-9]", first_bytes(path)):
            raise Refusal(
                f"htslib cannot read {where}. If calls begin with their phase, as |0|1 may since VCF 4.4, "
                r"remove that with sed -E 's,\t[|/],\t,g'. Otherwise bcftools view shows why."
            ) from error
        raise ValueError(f"{where} is not valid VCF; bcftools view shows why") from error


def _converted(file: Any, path: Path) -> MatrixFile:
    samples = np.array(list(map(clean, file.samples)), dtype=object)
    if not len(samples):
        raise Refusal(f"{path} lists sites, and has no samples. Use the file that has the genotypes.")
    scratch, decoder = ScratchFile(len(samples), np.int8), RecordDecoder(len(samples))
    fields: tuple[list[Any], ...] = [], [], [], [], [], []
    with progress_bar("Converting the VCF") as bar:
        for record in _records(file, path):
            if (counts := decoder.decode(record)) is None:
                continue
            values, alleles = counts.values, record.ALT
            if alleles and alleles[-1] in _ANY_OTHER:
                alleles = alleles[:-1]
                values = values[: max(len(alleles), 1)]
            if values.dtype != np.int8 and scratch.dtype == np.int8:
                scratch = _widened(scratch)
            scratch.add(values if scratch.dtype == np.int8 else as_floats(values))
            for allele in alleles or [NO_ALLELE]:
                texts = map(sys.intern, (record.CHROM, allele, record.REF))
                line = (clean(record.ID or "."), record.POS, counts.ploidy, *texts)
                for field, value in zip(fields, line, strict=True):
                    field.append(value)
            bar.advance()
    if not scratch.count:
        raise Refusal(
            f"{path} has no variant with genotypes (GT) or dosages (DS). Check how it was filtered."
        )

    def read(columns: slice | Indices) -> Array:
        return as_floats(scratch.read(columns)).T

    ids, positions, said, chromosomes, *pairs = fields
    of_bare_dosages = 2 if round(decoder.highest_bare_dosage, 1) <= 2 else 0
    ploidies = np.array([of_bare_dosages if ploidy is None else ploidy for ploidy in said], np.int16)
    variants = Variants.of(ids, chromosomes, positions, *pairs, ploidy=ploidies.item)
    remark = " ".join([f"Each column of {path.name} counts an ALT allele.", *decoder.remarks()])
    alerts = tuple(f"In {path.name}, {alert}" for alert in decoder.alerts())
    return MatrixFile.of_genotypes(path, read, samples, variants, remarks=(remark,), alerts=alerts)
