"""Genotypes in PLINK's files: .bed, .pgen, and the .raw of `plink --recode A`."""

import io
import os
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.formats.plink import PEDIGREE
from smisis._core.io.matrices.base import (
    MatrixFile,
    PackedGenotypes,
    ScratchFile,
    Variants,
    interned,
    read_records,
)
from smisis._core.io.messages import Refusal, reading
from smisis._core.io.raw import decompressed, tidied
from smisis._support.arrays import Array, Indices
from smisis._support.checks import require
from smisis._support.notes import counted, listed
from smisis._support.threads import thread_count

_MAGIC = b"\x6c\x1b\x01"
_FIRST_ALLELE, _SECOND_ALLELE = (2.0, np.nan, 1.0, 0.0), (0.0, np.nan, 1.0, 2.0)  # the count, by code
_FIELDS = 6  # on every line of a .fam and of a .bim; the id is the second
_HEADINGS = ("iid", "id", "sample", "sample_id", "individual", "snp", "rsid")
_VARIANTS_CHECKED, _BYTES_CHECKED = 1000, 64
_BEYOND_CHANCE = 1e-6

_MISSING_CODE = 1  # in a .bed
_MISSING = -9  # from pgenlib

_CALLS = np.full(256, -1, np.float32)
_CALLS[list(b"012?")] = 0, 1, 2, np.nan


def _read_fields(path: Path, keepers: dict[int, Any], absent: int) -> list[Array]:
    """Read the ids of a .fam or .bim, then each field in `keepers`, converted by its function.

    A file with five fields lacks the one numbered `absent`. A .fam may have further phenotypes, as for GEMMA.
    """
    if not path.is_file():
        raise FileNotFoundError(f"There is no {path}. A .bed file needs its .bim and .fam files beside it.")
    with path.open("rb") as file:
        encoding = "utf-16" if file.read(2) in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    options: dict[str, Any] = {"sep": r"\s+", "encoding": encoding, "header": None, "na_filter": False}
    runs: list[list[Array]] = []
    try:
        width = _width(path, encoding)
        fields = [field for field in range(max(width, _FIELDS)) if width >= _FIELDS or field != absent]
        texts = dict.fromkeys((0, 1, 4, 5, fields[-1]), object)  # the others are quicker to read as numbers
        with pd.read_csv(
            path, names=fields, dtype=texts, chunksize=2**16, low_memory=False, **options
        ) as parts:
            for part in parts:
                if not all(isinstance(text, str) and text for text in part[fields[-1]].unique()):
                    raise pd.errors.ParserError
                runs.append(
                    [keep(part[field].to_numpy()) for field, keep in ({1: np.array} | keepers).items()]
                )
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from None
    except UnicodeError as error:
        raise ValueError(f"{path} is not text in UTF-8. Save it again in that encoding.") from error
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        raise ValueError(
            f"Every line of {path} must have PLINK's {_FIELDS} fields, between spaces or tabs, or all the "
            "same number more, and some do not. Mend those, or write the fileset again with plink --make-bed."
        ) from None
    # Left in, a header would put every sample beside another's genotypes.
    if runs[0][0][0].lower() in _HEADINGS:
        raise ValueError(f"{path} begins with a header, which PLINK's files do not have. Remove that line.")
    return [np.concatenate(field) for field in zip(*runs, strict=True)]


def _width(path: Path, encoding: str) -> int:
    """Count the fields. In a .bim, a number for the first allele shows that one was split or lost."""
    with path.open(encoding=encoding) as file:
        cells = re.findall(r'"[^"]*"|\S+', next(filter(str.strip, file), ""))
    width = len(cells)
    if width < _FIELDS - 1:
        raise pd.errors.ParserError
    if path.suffix == ".bim" and width != _FIELDS and cells[min(width - 2, 4)][0].isdigit():
        raise pd.errors.ParserError
    return width


def _positions(texts: Array) -> Array:
    """Parse base-pair positions, some of which R writes as 1e+05."""
    if texts.dtype == object:
        texts = pd.Series(texts).astype(str).str.replace(r"[,\s]", "", regex=True).to_numpy()
    positions = np.nan_to_num(pd.to_numeric(texts, errors="coerce"), posinf=0)
    if (positions % 1).any():
        raise Refusal(f"The position {positions[(positions % 1).argmax()]} is not a whole number. Mend it.")
    return positions.astype(np.int64)


def _chromosomes(texts: Array) -> Array:
    """Keep one object for each name, of which pandas may have written 1 as 1.0."""
    codes, distinct = pd.factorize(texts)
    return np.array([name.removesuffix(".0") for name in distinct], dtype=object)[codes]


def _check_fileset(path: Path, samples: Array, n_variants: int) -> tuple[str, ...]:
    """Check that the .bed has as many samples and variants as the files beside it. Return any doubts."""
    n_samples, stride = len(samples), -(-len(samples) // 4)
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError(
                f"{path} is not a PLINK 1 genotype file in variant order (a BED file of genomic intervals is "
                "another format). Write one with plink --make-bed."
            )
        expected, size = len(_MAGIC) + stride * n_variants, path.stat().st_size
        if size != expected:
            raise ValueError(
                f"{path} has {size:,} bytes, but the {n_samples:,} samples of its .fam and the "
                f"{n_variants:,} variants of its .bim need {expected:,}. One of the three is cut short, "
                "or is from another fileset. Copy or write them again."
            )
        wanted = np.arange(0, n_variants, -(-n_variants // _VARIANTS_CHECKED))
        within = slice(max(0, stride - _BYTES_CHECKED), stride)
        ends = read_records(file, wanted, stride, np.uint8, offset=len(_MAGIC), within=within)
    codes = (ends[:, :, None] >> np.array([0, 2, 4, 6], np.uint8) & 3).reshape(len(ends), -1)
    return _check_last_byte(path, samples, codes)


def _check_last_byte(path: Path, samples: Array, codes: Array) -> tuple[str, ...]:
    """Four samples share a byte, so a .fam with a line or two too few or too many shows only in the last.

    `codes` is (variants, the last places). Unused places hold 0, or in some programs' files the missing code.
    """
    n_used = codes.shape[1] - -len(samples) % 4
    spare = codes[:, n_used:]
    if spare.any() and not (spare == _MISSING_CODE).all():
        raise ValueError(
            f"{path} has genotypes for more than the {len(samples):,} samples of its .fam. Use the .fam that "
            "was written with it; to leave samples out, drop them from the data."
        )
    is_blank = codes[:, :n_used].max(axis=0) == 0
    n_real = int(np.flatnonzero(~is_blank).max(initial=-1)) + 1
    if not codes.shape[1] - 4 < n_real < n_used or is_blank[:n_real].any():
        return ()
    # The chance that a sample like the others has two first alleles everywhere, were variants independent.
    others = codes[:, :n_real]
    if np.log(((others == 0).sum(axis=1) + 1) / (n_real + 1)).sum() > np.log(_BEYOND_CHANCE):
        return ()
    doubt = (
        f"The .fam of {path.name} seems to have {counted(n_used - n_real, 'line')} too many: "
        f"{listed(list(samples[n_real - n_used :]))} would have two first alleles at every variant "
        "checked, which is how unused bits read. Every sample after a stray line gets another's genotypes. "
        "Use the .fam that was written with the .bed."
    )
    # A reference strain, or a parent of a cross, does have one allele throughout, but not the rarer one.
    if (others == 0).sum() < (others == 3).sum() / 2:
        raise ValueError(doubt)
    return (doubt,)


def _bed_file(
    path: Path, samples: Array, variants: Variants, families: Array, counts_first: bool = True
) -> MatrixFile:
    alerts = _check_fileset(path, samples, len(variants.ids))
    stride, values = -(-len(samples) // 4), _FIRST_ALLELE if counts_first else _SECOND_ALLELE

    def read_packed(columns: slice | Indices) -> PackedGenotypes:
        with reading(path), path.open("rb") as file:
            return PackedGenotypes(read_records(file, columns, stride, np.uint8, offset=len(_MAGIC)), values)

    def read(columns: slice | Indices) -> Array:
        return read_packed(columns).unpacked(len(samples)).T

    return MatrixFile.of_genotypes(
        path, read, samples, variants, family_ids=families, read_packed=read_packed, alerts=alerts
    )


def open_bed(path: Path) -> MatrixFile:
    """Open a PLINK 1 fileset (.bed, .bim, .fam). Each column counts the first allele of the .bim."""
    samples, families = _read_fields(path.with_suffix(".fam"), {0: interned}, absent=5)
    keepers = {0: _chromosomes, 3: _positions, 4: interned, 5: interned}
    ids, chromosome, position, first, second = _read_fields(path.with_suffix(".bim"), keepers, absent=2)
    return _bed_file(path, samples, Variants(ids, chromosome, position, first, second), families)


def from_bed_handle(bed: Any) -> MatrixFile:
    """Take the fileset behind a `bed_reader.open_bed`, with the handle's ids and its choice of allele."""
    location = getattr(bed, "location", None) or bed.filepath  # its name in bed-reader 1.0
    with reading(location):
        alleles = (bed.allele_1, bed.allele_2) if bed.count_A1 else (bed.allele_2, bed.allele_1)
        variants = Variants.of(bed.sid, bed.chromosome, bed.bp_position, *alleles)
        samples, families = bed.iid, bed.fid
    if isinstance(location, Path):  # the working folder may change
        return _bed_file(location.absolute(), samples, variants, families, bed.count_A1)

    def read(columns: slice | Indices) -> Array:
        return bed.read(np.s_[:, columns], dtype="float32", order="F", num_threads=thread_count())

    return MatrixFile.of_genotypes(location, read, samples, variants, family_ids=families)


def _beside(path: Path, *suffixes: str) -> Path:
    for suffix in suffixes:
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise FileNotFoundError(
        f"There is no {path.with_suffix(suffixes[0])}. A .pgen file needs its .pvar and .psam beside it."
    )


def _read_samples(path: Path) -> tuple[Array, Array | None]:
    """Read the IIDs of a .psam, and any FIDs. Without a header, the file is laid out as a .fam."""
    with reading(path):
        rows = [line.split() for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
        headers = [row for row in rows if row[0] in ("#FID", "#IID")]
        rows = [row for row in rows if not row[0].startswith("#")]
        if len({len(row) for row in [*headers, *rows]}) != 1:
            raise ValueError("its lines differ in their number of fields")
        fields = np.array(rows, dtype=object).T
        return (fields[0], None) if headers and headers[0][0] == "#IID" else (fields[1], fields[0])


def _read_variants(table: Any) -> tuple[Variants, Indices, Indices]:
    """Make a column for each ALT allele, and return each one's line and allele number too."""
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


def open_pgen(path: Path) -> MatrixFile:
    """Open a PLINK 2 fileset (.pgen, .pvar, .psam) of calls or dosages, which pgenlib decodes."""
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

    remark = f"Each column of {path.name} counts an ALT allele."
    return MatrixFile.of_genotypes(path, read, samples, variants, family_ids=families, remarks=(remark,))


def _numbers(text: str) -> Array:
    """Parse a line of a .raw file. Calls are one character each, and are read without splitting it."""
    short = np.frombuffer(text.rstrip().replace("NA", "?").encode(), np.uint8)
    calls = _CALLS[short[::2]]
    if (short[1::2] <= ord(" ")).all() and not (calls < 0).any():
        return calls
    return np.array(text.replace("NA", "nan").split(), dtype=np.float32)


def open_raw(path: Path) -> MatrixFile:
    """Open a .raw file. It has a line for each person, so it is converted once, to a temporary file.

    A column's name ends in its counted allele, so a file that counts another lacks that column.
    """
    people = []
    with reading(path), decompressed(path) as content, io.TextIOWrapper(content, "utf-8-sig") as file:
        start = file.readline(_FIELDS * 100)
        is_plinks = start.lstrip("#").split()[: len(PEDIGREE)] == PEDIGREE
        header = (start + file.readline() if is_plinks and start[-1] != "\n" else start).lstrip("#").split()
        if not is_plinks or len(set(header)) < len(header) or header == PEDIGREE:
            raise Refusal(
                f"Its header must be {' '.join(PEDIGREE)}, and then a distinct name a variant. Give the .bed "
                "or .pgen that it was made from."
            )
        scratch = ScratchFile(len(header) - len(PEDIGREE), np.float32)
        for number, line in enumerate(file, 2):
            if not line.strip():
                continue
            *person, counts = line.split(None, len(PEDIGREE))
            values = _numbers(counts)
            if len(values) != scratch.length:
                raise ValueError(f"line {number} has {len(values):,} genotypes, and not {scratch.length:,}")
            people.append(person[:2])
            scratch.add(values)

    def read(columns: slice | Indices) -> Array:
        if isinstance(columns, slice):
            return scratch.read(slice(None), columns)
        return np.hstack([scratch.read(slice(None), slice(at, at + 1)) for at in columns.tolist()])

    families, samples = np.array(people, dtype=object).reshape(-1, 2).T
    return MatrixFile(path, read, len(people), header[len(PEDIGREE) :], samples, families, has_genotypes=True)
