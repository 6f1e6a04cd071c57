"""The counts of featureCounts: six columns on each gene, any that were asked for, then one a BAM file."""

from smisis._core.io.expression import header_at, measurements, note_titles, with_header
from smisis._core.io.layout import without_footers
from smisis._core.io.messages import quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._support.ids import sample_of_alignment

_HEADER = ["geneid", "chr", "start", "end", "strand", "length"]


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    top = header_at(lines, lambda cells: cells[: len(_HEADER)] == _HEADER)
    if top is None:
        return None
    note_titles(lines[:top], request)
    grid = request.grid(lines, range(1, top + 1))
    numbers, first = request.numbers(grid), len(_HEADER)
    layout = without_footers(with_header(grid), numbers, request.notes)
    rows = [row for row in layout.body.sample() if len(row) >= len(layout.names)]
    while first < len(layout.names) and rows and not any(numbers.is_number(row[first]) for row in rows):
        first += 1  # from --extraAttributes
    for name in layout.names[1:first]:
        request.notes.add("Left out, since they describe the genes and are no samples: {}.", quote(name))
    frame = measurements(layout, range(first, len(layout.names)), request, numbers)
    samples = frame.index.map(sample_of_alignment)
    # `transpose` has always kept the files' names.
    if samples.is_unique and not samples.equals(frame.index) and not request.transpose:
        request.notes.add(
            "The samples are named after their files, as {}.", f"{samples[0]} for {frame.index[0]}"
        )
        frame.index = samples
    return ReadResult(frame, is_transposed=True)
