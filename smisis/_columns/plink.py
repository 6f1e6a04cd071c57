"""Genotypes from a PLINK 1 fileset (.bed, .bim, .fam), decoded by bed-reader a block at a time."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smisis._columns.streamed import StreamedColumns, reading
from smisis._support.arrays import Array
from smisis._support.extras import require
from smisis._support.threads import thread_count

_MAGIC = b"\x6c\x1b\x01"
_FIELDS = 6  # on every line of a .fam and of a .bim; the id is the second
_HEADINGS = ("iid", "id", "sample", "sample_id", "individual", "snp", "rsid")
_VARIANTS_CHECKED = 1000


class Genotypes(StreamedColumns):
    imputes_by_default = True
    allele_pairs: Sequence[str]

    def alleles(self, position: int) -> str:
        return str(self.allele_pairs[position])


def _pairs(first: Any, second: Any) -> list[str]:
    """Interned, since a million variants share a handful of pairs."""
    return [sys.intern(f"{one}/{other}") for one, other in zip(first, second, strict=True)]


def _read_ids(path: Path, allele_pairs: list[str] | None = None) -> Array:
    """A .bim's alleles are added to `allele_pairs`."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no {path}. A .bed file needs its .bim and .fam files beside it.")
    with path.open("rb") as file:
        encoding = "utf-16" if file.read(2) in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False, "chunksize": 2**16}
    try:
        with pd.read_csv(path, sep=r"\s+", encoding=encoding, **options) as parts:
            ids = []
            for part in parts:
                ids.append((part.iloc[:, 1:2].to_numpy().flatten(), _is_whole(part)))
                if allele_pairs is not None and ids[-1][1]:
                    allele_pairs += _pairs(part[4].to_numpy(), part[5].to_numpy())
    except UnicodeError as error:
        raise ValueError(f"{path} is not text in UTF-8. Save it again in that encoding.") from error
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        ids = []
    if not ids or not all(is_whole for _, is_whole in ids):
        raise ValueError(
            f"Every line of {path} must have PLINK's {_FIELDS} fields, between spaces or tabs, and some "
            "do not. It may be cut short; write the fileset again with plink --make-bed."
        )
    found = np.concatenate([values for values, _ in ids])
    # Left in, a header would put every sample beside another's genotypes.
    if found[0].lower() in _HEADINGS:
        raise ValueError(f"{path} begins with a header, which PLINK's files do not have. Remove that line.")
    return found


def _is_whole(lines: pd.DataFrame) -> bool:
    return lines.shape[1] == _FIELDS and bool((lines.iloc[:, -1].fillna("") != "").all())


def _require_matching(path: Path, n_samples: int, n_variants: int) -> None:
    stride = -(-n_samples // 4)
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
        # Four samples share a byte, so a .fam that lacks a line or two shows only in the unused bits.
        last_bytes = np.frombuffer(file.read(stride * _VARIANTS_CHECKED), np.uint8)[stride - 1 :: stride]
    if n_samples % 4 and (last_bytes >> 2 * (n_samples % 4)).any():
        raise ValueError(
            f"{path} has genotypes for more than the {n_samples:,} samples of its .fam. Use the .fam that "
            "was written with it; to leave samples out, drop them from the data."
        )


def _made_distinct(ids: Array) -> Array:
    """Variants often share an id, such as a dot. Those get their line in the .bim: `.#17`."""
    repeated = np.flatnonzero(pd.Index(ids, dtype=object).duplicated(keep=False))
    if len(repeated):
        ids = ids.astype(object)
        ids[repeated] = [f"{ids[at]}#{at + 1}" for at in repeated]
    return ids


def _genotypes(
    bed: Any, location: object, samples: Array | None, variants: Array | None, allele_pairs: list[str]
) -> StreamedColumns:
    # bed-reader keeps the GIL while it decodes, so only its own threads can share that work.
    source = Genotypes(
        lambda columns: bed.read(np.s_[:, columns], dtype="float32", order="F", num_threads=thread_count()),
        location,
        (bed.iid_count, bed.sid_count),
        None if variants is None else _made_distinct(variants),
        samples,
    )
    source.allele_pairs = allele_pairs
    return source


def open_plink(path: Path) -> StreamedColumns:
    bed_reader = require("bed_reader", "genetics", "Reading a PLINK .bed file")
    pairs: list[str] = []
    samples, variants = _read_ids(path.with_suffix(".fam")), _read_ids(path.with_suffix(".bim"), pairs)
    _require_matching(path, len(samples), len(variants))
    return _genotypes(bed_reader.open_bed(path, len(samples), len(variants)), path, samples, variants, pairs)


def from_bed_handle(bed: Any) -> StreamedColumns:
    location = getattr(bed, "location", None) or bed.filepath  # its name in bed-reader 1.0
    with reading(location):
        samples, variants, pairs = bed.iid, bed.sid, _pairs(bed.allele_1, bed.allele_2)
    if isinstance(location, Path):
        _require_matching(location, bed.iid_count, bed.sid_count)
    return _genotypes(bed, location, samples, variants, pairs)
