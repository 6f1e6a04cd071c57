"""cBioPortal's files: a matrix with a row a gene, and the clinical tables of patients and of samples."""

import re
from dataclasses import replace

import pandas as pd

from smisis._files import raw
from smisis._files.assembly import ANNOTATION_NOTE, samples_in_rows, wordy_columns
from smisis._files.expression import first_cells, headed, leading_comments, measurements
from smisis._files.findings import Findings, quote
from smisis._files.request import Reading, Request
from smisis._support.marks import mark_patients

_GENE_COLUMNS = ("Hugo_Symbol", "Entrez_Gene_Id", "Composite.Element.REF", "Cytoband")
_BRACKETED = re.compile(r"\[[A-Z][A-Za-z ]+\]")  # [Not Available], [Discrepancy] and TCGA's others
_SAMPLE_FILES = "data_*clinical*sample*"


def read(lines: list[str], request: Request) -> Reading | None:
    top = leading_comments(lines)
    header = first_cells(lines[top], 100) if top < len(lines) else [""]
    if header[0] in _GENE_COLUMNS and "Variant_Classification" not in header:  # that is a list of mutations
        return _matrix(lines, top, request)
    if "PATIENT_ID" not in header or request.transpose or not (top or "\t" in lines[0]):
        return None
    frame = _clinical(lines, top, request)
    if "SAMPLE_ID" not in header:
        _mark_samples(frame, request)
    return Reading(frame)


def _matrix(lines: list[str], top: int, request: Request) -> Reading | None:
    grid = request.grid(lines, range(1, top + 1))
    layout = headed(grid)
    first = next((j for j, name in enumerate(layout.names) if name not in _GENE_COLUMNS), len(layout.names))
    ids = layout.names.index("Entrez_Gene_Id") if "Entrez_Gene_Id" in layout.names[:first] else None
    words = _missing_words(lines)
    numbers = request.numbers(grid, words)
    wordy = [j for j in wordy_columns(layout, numbers) if j >= first]
    if 2 * len(wordy) >= len(layout.names) - first:
        return None  # a table about genes, and not of their measurements
    _note_missing(words, request)
    for j in wordy:
        request.notes.add(ANNOTATION_NOTE, quote(layout.names[j]))
    if not request.transpose:
        request.notes.add("Transposed, since a table that begins with {} has a row a gene.", layout.names[0])
    samples = [j for j in range(first, len(layout.names)) if j not in wordy]
    return Reading(measurements(layout, samples, request, numbers, ids=ids), is_transposed=True)


def _missing_words(lines: list[str]) -> list[str]:
    return sorted({word for line in lines if "[" in line for word in _BRACKETED.findall(line)})


def _note_missing(words: list[str], request: Request) -> None:
    for word in words:
        request.notes.add("Read as missing: {}.", quote(word))


def _clinical(lines: list[str], top: int, request: Request) -> pd.DataFrame:
    grid = request.grid(lines, range(1, top + 1))
    layout, ids = headed(grid), request.ids
    if ids is None and top and top not in request.skip_lines:  # otherwise it is read as any table is
        ids = "SAMPLE_ID" if "SAMPLE_ID" in layout.names else "PATIENT_ID"
    _note_missing(words := _missing_words(lines[top:]), request)
    return samples_in_rows(layout, ids, request.numbers(grid, words), request.notes)


def _mark_samples(patients: pd.DataFrame, request: Request) -> None:
    """The matrices go by sample, and only the table of samples says whose each one is."""
    for path in sorted(request.path.parent.glob(_SAMPLE_FILES))[:1]:
        plain = Request(path, ids="SAMPLE_ID", encoding=request.encoding, notes=Findings())
        try:
            lines = raw.decode_lines(raw.read_bytes(path), request.encoding, plain.notes)
            top = leading_comments(lines)
            samples = _clinical(lines, top, plain).index
            owners = _clinical(lines, top, replace(plain, ids="PATIENT_ID")).index
        except (ValueError, OSError) as error:
            request.notes.add("The table of samples beside it could not be read: {}", f"{path.name}: {error}")
        else:
            mark_patients(patients, dict(zip(samples, owners, strict=True)))
