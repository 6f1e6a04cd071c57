"""PLINK's text files with a row a person: phenotypes, covariates, .fam, .psam and .raw."""

import re

import numpy as np
import pandas as pd

from smisis._core.io.assembly import samples_in_rows
from smisis._core.io.expression import with_header
from smisis._core.io.grid import evenly_spaced
from smisis._core.io.layout import TableLayout, find_layout
from smisis._core.io.messages import quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.signatures import plain_suffix
from smisis._support.ids import mark_annotations

PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_HEADER = re.compile(r"\s*(#?FID\s+IID|#IID)\s")
_LOOSE_HEADER = re.compile(r'[\s"]*(#?FID[\s",;]+)?#?IID[\s",;]', re.I)
_MISSING_CODE = re.compile(r"(?<!,)\s-9(\.0*)?(\s|$)")
TITLE_LINES = 10  # the most that may stand above a header
_DECODED = "Read as missing, as PLINK does: {}. To say yourself what is missing, use na_values=."
_IDS = ("FID", "#FID", "IID", "#IID", "SID", "PAT", "MAT")
# Without a header, only the suffix tells these files from a table that has lost its own.
_HEADERLESS = {
    ".pheno": "PHENO",
    ".phen": "PHENO",
    ".phe": "PHENO",
    ".cov": "COVAR",
    ".covar": "COVAR",
    ".eigenvec": "PC",
}


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    top = next((at for at, line in enumerate(lines) if line.strip() and not line.startswith("##")), None)
    if top is None or request.transpose:
        return None
    suffix = plain_suffix(request.path)
    if _HEADER.match(lines[top]):
        tabs = {line.count("\t") for line in evenly_spaced(lines[top:]) if line.strip()}
        is_tabbed = len(tabs) == 1 and " " not in lines[top].partition("\t")[0]
        grid = request.grid(lines, range(1, top + 1), "\t" if is_tabbed else " ")
        layout = with_header(grid)
    elif _has_loose_header(lines, top, suffix):
        grid = request.grid(lines, range(1, top + 1))
        layout = find_layout(grid, request.numbers(grid), False, request.notes)
    elif names := _implied_names(lines[top].split(), suffix):
        grid = request.grid(lines, range(1, top + 1), " ")
        layout = TableLayout(names, grid)
        request.notes.add(
            "The file has no header, so its columns were named as in PLINK: {}.", ", ".join(names[:8])
        )
    else:
        return None
    frame = samples_in_rows(layout, request.ids, request.numbers(grid), request.notes)
    restore_zeros(frame, layout)
    has_genotypes = layout.names[:6] == PEDIGREE and len(layout.names) > 6 and suffix != ".fam"
    described = [name for name in layout.names[: 6 if has_genotypes else None] if name in frame.columns]
    if not request.na_values:
        is_covariates = _HEADERLESS.get(suffix, "PHENO") != "PHENO"
        _decode_missing(
            frame, [name for name in described if name.upper() not in _IDS], request, is_covariates
        )
    if has_genotypes:
        mark_annotations(frame, described)
    return ReadResult(frame, has_genotypes=has_genotypes)


def _has_loose_header(lines: list[str], top: int, suffix: str) -> bool:
    """Test for a header that begins with a plain IID, or that R or a spreadsheet has written again.

    Any table may begin so, so it takes a second sign: PLINK's suffix, or its code for a missing value.
    """
    return any(map(_LOOSE_HEADER.match, lines[top : top + TITLE_LINES])) and (
        suffix in (*_HEADERLESS, ".psam") or any(map(_MISSING_CODE.search, lines))
    )


def _implied_names(cells: list[str], suffix: str) -> list[str]:
    if len(cells) < 3 or not re.fullmatch(r"[-+.\deE]+|NA|nan", cells[-1]):
        return []
    if suffix in (".fam", ".psam") and len(cells) >= 6:
        return PEDIGREE + [f"PHENO{at}" for at in range(2, len(cells) - 4)]
    stem = _HEADERLESS.get(suffix)
    return ["FID", "IID", *(f"{stem}{at}" for at in range(1, len(cells) - 1))] if stem else []


def restore_zeros(frame: pd.DataFrame, layout: TableLayout) -> None:
    """Restore the leading zeros of ids that repeat, as a family's do, and so were read as numbers."""
    for j, name in enumerate(layout.names[:2]):
        if name in _IDS and name in frame.columns and frame[name].dtype.kind in "if":
            cells = [layout.body.split(record[:1000])[j].strip() for record in layout.body.records]
            if any(re.match(r"0\d", cell) for cell in cells):
                frame[name] = np.array(cells, dtype=object)


def _decode_missing(frame: pd.DataFrame, names: list[str], request: ReadRequest, is_covariates: bool) -> None:
    """Read -9 as missing, 0 too in a case-control status or a sex, and NONE among labels."""
    for name in (name for name in names if frame[name].dtype.kind == "O"):
        if (is_none := frame[name].eq("NONE")).any():
            frame[name] = frame[name].mask(is_none)
            request.notes.add(_DECODED, f"NONE in {quote(name)}")
    for name in (name for name in names if frame[name].dtype.kind in "if"):
        values = set(frame[name].dropna())
        # A column of 0 and 1 alone is in the coding of plink --1, where 0 is a control.
        is_status = values <= {-9, 0, 1, 2} and (2 in values or (1 not in values and name in PEDIGREE))
        codes = sorted(values & ({-9, 0} if is_status and (name == "SEX" or not is_covariates) else {-9}))
        if codes:
            frame[name] = frame[name].mask(frame[name].isin(codes))
            request.notes.add(
                _DECODED,
                f"{' and '.join(f'{code:g}' for code in codes)} in {quote(name)}",
            )
