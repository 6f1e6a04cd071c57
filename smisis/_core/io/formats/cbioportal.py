"""cBioPortal's files: a matrix with a row a gene, and the clinical tables of patients and of samples."""

import re
from dataclasses import replace

import pandas as pd

from smisis._core.io import raw
from smisis._core.io.assembly import ANNOTATION_NOTE, samples_in_rows, text_columns
from smisis._core.io.cells import SPREADSHEET_ERRORS, NumberFormat, clean
from smisis._core.io.expression import (
    distinct_names,
    first_cells,
    header_at,
    leading_comments,
    measurements,
    note_titles,
    with_header,
)
from smisis._core.io.layout import TableLayout, without_footers
from smisis._core.io.messages import ReaderNotes, quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._support.ids import mark_patients

_GENE_COLUMNS = (
    "hugo_symbol",
    "entrez_gene_id",
    "composite.element.ref",
    "cytoband",
    "gene_symbol",
    "gene_id",
    "locus_id",
)
_BRACKETED = re.compile(r"\[[A-Z][A-Za-z ]+\]")  # [Not Available], [Discrepancy] and TCGA's others
_SAMPLE_FILES = "data_*clinical*sample*"


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    if (top := header_at(lines, _heads_matrix)) is not None:
        return _matrix(lines, top, request)
    top = leading_comments(lines)
    header = first_cells(lines[top], 100) if top < len(lines) else [""]
    if "PATIENT_ID" not in header or request.transpose or not (top or "\t" in lines[0]):
        return None
    frame = _clinical(lines, top, request)
    if "SAMPLE_ID" not in header:
        _mark_samples(frame, request)
    return ReadResult(frame)


def _heads_matrix(cells: list[str]) -> bool:
    is_mutations = "variant_classification" in cells
    return cells[0].replace(" ", "_") in _GENE_COLUMNS[:3] and not is_mutations


def _matrix(lines: list[str], top: int, request: ReadRequest) -> ReadResult | None:
    grid = request.grid(lines, range(1, top + 1))
    layout = with_header(grid)
    names = [name.lower().replace(" ", "_") for name in layout.names]
    if {"sample_id", "value"} <= set(names):
        return _long_matrix(layout, names, request, request.numbers(grid, _missing_words(lines)))
    first = next((j for j, name in enumerate(names) if name not in _GENE_COLUMNS), len(names))
    ids = names.index("entrez_gene_id") if "entrez_gene_id" in names[:first] else None
    words = _missing_words(lines)
    numbers = request.numbers(grid, words)
    textual = [j for j in text_columns(layout, numbers) if j >= first]
    if 2 * len(textual) >= len(layout.names) - first:
        return None  # a table about genes, and not of their measurements
    note_titles(lines[:top], request)
    layout = without_footers(layout, numbers, request.notes)
    _note_missing(words, request)
    for j in textual:
        request.notes.add(ANNOTATION_NOTE, quote(layout.names[j]))
    if not request.transpose:
        request.notes.add("Transposed, since a table that begins with {} has a row a gene.", layout.names[0])
    samples = [j for j in range(first, len(layout.names)) if j not in textual]
    return ReadResult(measurements(layout, samples, request, numbers, ids=ids), is_transposed=True)


def _long_matrix(
    layout: TableLayout, names: list[str], request: ReadRequest, numbers: NumberFormat
) -> ReadResult:
    """Read the format DISCRETE_LONG, which has a line for each gene and sample."""
    ids = names.index("entrez_gene_id") if "entrez_gene_id" in names else 0
    layout, sample, value = (
        without_footers(layout, numbers, request.notes),
        *map(names.index, ("sample_id", "value")),
    )
    samples: dict[str, dict[int, float]] = {}
    genes: dict[tuple[str, str], int] = {}
    for at, line in enumerate(layout.body.line_numbers):
        row = [clean(cell) for cell in layout.row(at)]
        if (number := numbers.parse(row[value])) is None or not row[sample]:
            raise ValueError(
                f"Line {line} must have a sample's id, and a number as its Value. Mend or remove it."
            )
        if row[value] in SPREADSHEET_ERRORS:
            request.notes.add("Spreadsheet errors were read as missing values: {}.", f"line {line}")
        gene = genes.setdefault((row[0], row[ids]), len(genes))
        first = samples.setdefault(row[sample], {}).setdefault(gene, number)
        if first is not number and first != number:
            raise ValueError(
                f"Line {line} gives {quote(row[sample])} a second value for its gene. Remove one."
            )
    frame = pd.DataFrame(list(samples.values()), list(samples), range(len(genes)), dtype=float)
    symbols, numbered = zip(*genes, strict=True)
    frame.columns = pd.Index(distinct_names(symbols, numbered if ids else None, request.notes))
    request.notes.add(
        "Read as a line for each gene and sample, with the measurements in {}.", layout.names[value]
    )
    if absent := frame.size - sum(map(len, samples.values())):
        request.notes.add(
            "Pairs of a gene and a sample that have no line are missing: {}. If the file lists only "
            "alterations, fill them with 0.",
            f"{absent:,} of {frame.size:,}",
        )
    return ReadResult(frame, is_transposed=True)


def _missing_words(lines: list[str]) -> list[str]:
    return sorted({word for line in lines if "[" in line for word in _BRACKETED.findall(line)})


def _note_missing(words: list[str], request: ReadRequest) -> None:
    for word in words:
        request.notes.add("Read as missing: {}.", quote(word))


def _clinical(lines: list[str], top: int, request: ReadRequest) -> pd.DataFrame:
    grid = request.grid(lines, range(1, top + 1))
    layout, ids = with_header(grid), request.ids
    if ids is None and top and top not in request.skip_lines:  # otherwise it is read as any table is
        ids = "SAMPLE_ID" if "SAMPLE_ID" in layout.names else "PATIENT_ID"
    _note_missing(words := _missing_words(lines[top:]), request)
    return samples_in_rows(layout, ids, request.numbers(grid, words), request.notes)


def _mark_samples(patients: pd.DataFrame, request: ReadRequest) -> None:
    """Record each sample's patient from the table of samples, since the matrices go by sample."""
    for path in sorted(request.path.parent.glob(_SAMPLE_FILES))[:1]:
        plain = ReadRequest(path, ids="SAMPLE_ID", encoding=request.encoding, notes=ReaderNotes())
        try:
            lines = raw.decode_lines(raw.read_bytes(path), request.encoding, plain.notes)
            top = leading_comments(lines)
            samples = _clinical(lines, top, plain).index
            owners = _clinical(lines, top, replace(plain, ids="PATIENT_ID")).index
        except (ValueError, OSError) as error:
            request.notes.add("The table of samples beside it could not be read: {}", f"{path.name}: {error}")
        else:
            mark_patients(patients, dict(zip(samples, owners, strict=True)))
