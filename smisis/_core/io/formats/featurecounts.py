"""The counts of featureCounts: six columns on each gene, any that were asked for, then one a BAM file."""

import re

from smisis._core.io.assembly import text_columns
from smisis._core.io.expression import header_at, measurements, note_titles, with_header
from smisis._core.io.layout import without_footers
from smisis._core.io.messages import quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._support.ids import sample_of_alignment

_HEADER = ["geneid", "chr", "start", "end", "strand", "length"]
_EXTRA_ATTRIBUTES = re.compile(r"--extraAttributes[\"'\s=]+([^\"'\s]+)")


# Of Ensembl's and GENCODE's annotation files, for counts that have lost the line with the command.
_NUMERIC_ATTRIBUTES = re.compile(r"(gene|transcript|exon|protein)_(version|id|number|support_level)|level")


def _first_sample(names: list[str], has_numbers: list[bool], command: str) -> int:
    """Find the first column of counts. Before it are any of --extraAttributes, which may hold numbers too."""
    asked = ",".join(_EXTRA_ATTRIBUTES.findall(command)).lower().replace(";", ",").split(",")
    first = len(_HEADER)
    for j, name in enumerate(names[first:], first):
        if sample_of_alignment(name) != name:
            break
        is_attribute = name.lower() in asked or _NUMERIC_ATTRIBUTES.fullmatch(name.lower())
        if is_attribute or (j == first and not has_numbers[j]):
            first = j + 1
    return first


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    top = header_at(lines, lambda cells: cells[: len(_HEADER)] == _HEADER)
    if top is None:
        return None
    note_titles(lines[:top], request)
    grid = request.grid(lines, range(1, top + 1))
    numbers = request.numbers(grid)
    layout = without_footers(with_header(grid), numbers, request.notes)
    rows = [row for row in layout.body.sample() if len(row) >= len(layout.names)]
    has_numbers = [
        not rows or any(numbers.is_number(row[j]) for row in rows) for j in range(len(layout.names))
    ]
    first = _first_sample(layout.names, has_numbers, "".join(lines[:top]))
    textual = set(text_columns(layout, numbers))
    samples_at = [j for j in range(first, len(layout.names)) if j not in textual]
    if not any(numbers.is_number(cell) for cell in layout.row(0)[1:]):
        line = layout.body.line_numbers[0]
        raise ValueError(f"Line {line} has no counts. If it is no gene, use skip_lines=[{line}].")
    for name in (name for j, name in enumerate(layout.names) if 0 < j < first or (j and j in textual)):
        request.notes.add("Left out, since they describe the genes and are no samples: {}.", quote(name))
    frame = measurements(layout, samples_at, request, numbers)
    samples = frame.index.map(sample_of_alignment)
    # `transpose` has always kept the files' names.
    if samples.is_unique and not samples.equals(frame.index) and not request.transpose:
        request.notes.add(
            "The samples are named after their files, as {}.", f"{samples[0]} for {frame.index[0]}"
        )
        frame.index = samples
    return ReadResult(frame, is_transposed=True)
