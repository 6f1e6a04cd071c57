"""Genotypes from a PLINK 1 fileset (.bed, .bim, .fam), whose bytes the passes take as they are."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.matrix.base import BLOCK_CELLS
from smisis._core.matrix.genotypes import Genotypes, Variants, shared
from smisis._core.matrix.packed import Packed
from smisis._core.matrix.profile import Profile
from smisis._core.matrix.stored import ProfiledBlock
from smisis._core.matrix.streamed import reading
from smisis._support.arrays import Array, Indices
from smisis._support.threads import thread_count

_MAGIC = b"\x6c\x1b\x01"
_FIRST_ALLELE, _SECOND_ALLELE = (2.0, np.nan, 1.0, 0.0), (0.0, np.nan, 1.0, 2.0)  # the count, by code
_FIELDS = 6  # on every line of a .fam and of a .bim; the id is the second
_HEADINGS = ("iid", "id", "sample", "sample_id", "individual", "snp", "rsid")
_VARIANTS_CHECKED = 1000


def _read_fields(path: Path, keepers: dict[int, Any]) -> list[Array]:
    """The wanted fields, each in the form that its keeper gives a run of them."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no {path}. A .bed file needs its .bim and .fam files beside it.")
    with path.open("rb") as file:
        encoding = "utf-16" if file.read(2) in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    texts = dict.fromkeys((0, 1, 4, 5), object)  # the others are numbers, and quicker to read as such
    options: dict[str, Any] = {"header": None, "na_filter": False, "chunksize": 2**16, "low_memory": False}
    runs: list[list[Array]] = []
    try:
        with pd.read_csv(path, sep=r"\s+", encoding=encoding, dtype=texts, **options) as parts:
            for part in parts:
                if not _is_whole(part):
                    raise pd.errors.ParserError
                runs.append(
                    [keep(part[field].to_numpy()) for field, keep in ({1: np.array} | keepers).items()]
                )
    except UnicodeError as error:
        raise ValueError(f"{path} is not text in UTF-8. Save it again in that encoding.") from error
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        raise ValueError(
            f"Every line of {path} must have PLINK's {_FIELDS} fields, between spaces or tabs, and some "
            "do not. It may be cut short; write the fileset again with plink --make-bed."
        ) from None
    # Left in, a header would put every sample beside another's genotypes.
    if runs[0][0][0].lower() in _HEADINGS:
        raise ValueError(f"{path} begins with a header, which PLINK's files do not have. Remove that line.")
    return [np.concatenate(field) for field in zip(*runs, strict=True)]


def _positions(texts: Array) -> Array:
    """R writes some as 1e+05."""
    return np.nan_to_num(pd.to_numeric(texts, errors="coerce"), posinf=0).astype(np.int64)


def _is_whole(lines: pd.DataFrame) -> bool:
    return lines.shape[1] == _FIELDS and all(isinstance(text, str) and text for text in lines[5].unique())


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


class _Bed(Genotypes):
    _block_cells = 4 * BLOCK_CELLS

    def __init__(
        self, path: Path, samples: Array, variants: Variants, families: Array, counts_first: bool = True
    ) -> None:
        _require_matching(path, len(samples), len(variants.ids))
        stride, values = -(-len(samples) // 4), _FIRST_ALLELE if counts_first else _SECOND_ALLELE

        def read_packed(columns: slice | Indices) -> Packed:
            is_run = isinstance(columns, slice)
            numbers = range(columns.start, columns.stop) if isinstance(columns, slice) else columns.tolist()
            codes = np.empty((len(numbers), stride), np.uint8)
            with reading(path), path.open("rb") as file:
                for number, target in zip(numbers, [codes] if is_run else codes, strict=False):
                    file.seek(len(_MAGIC) + number * stride)
                    if file.readinto(target.data) < target.size:
                        raise EOFError("it has become shorter")
            return Packed(codes, values)

        super().__init__(
            lambda columns: read_packed(columns).unpacked(len(samples)).T, path, samples, variants, families
        )
        self._read_packed = read_packed

    def _block(self, start: int, stop: int, profile: Profile | None) -> ProfiledBlock:
        return self._packed_block(self._read_packed(slice(start, stop)), start, profile)


def open_plink(path: Path) -> Genotypes:
    samples, families = _read_fields(path.with_suffix(".fam"), {0: shared})
    variants = Variants(
        *_read_fields(path.with_suffix(".bim"), {0: shared, 3: _positions, 4: shared, 5: shared})
    )
    return _Bed(path, samples, variants, families)


def from_bed_handle(bed: Any) -> Genotypes:
    location = getattr(bed, "location", None) or bed.filepath  # its name in bed-reader 1.0
    with reading(location):
        alleles = (bed.allele_1, bed.allele_2) if bed.count_A1 else (bed.allele_2, bed.allele_1)
        variants = Variants.of(bed.sid, bed.chromosome, bed.bp_position, *alleles)
        samples, families = bed.iid, bed.fid
    if isinstance(location, Path):  # the working folder may change
        return _Bed(location.absolute(), samples, variants, families, bed.count_A1)
    return Genotypes(
        lambda columns: bed.read(np.s_[:, columns], dtype="float32", order="F", num_threads=thread_count()),
        location,
        samples,
        variants,
        families,
    )
