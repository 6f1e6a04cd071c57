"""GenePattern's GCT: the version, the sizes, then a row a gene. Version 1.3 also describes the samples."""

import re

from smisis._core.io.expression import described, first_cells, headed, measurements
from smisis._core.io.request import Reading, Request
from smisis._core.io.variables import clean

_NOT_APPLICABLE = ("-666", "na")  # in descriptions, as the Connectivity Map and GenePattern write it


def read(lines: list[str], request: Request) -> Reading | None:
    filled = [at for at, line in enumerate(lines[:10]) if any(first_cells(line, 9))][:2]
    if len(filled) < 2 or (version := first_cells(lines[filled[0]], 1)[0]) not in ("#1.2", "#1.3"):
        return None
    sizes = [int(size) for size in re.findall(r"\d{1,18}", lines[filled[1]][:200])]
    if len(sizes) != (2 if version == "#1.2" else 4):
        raise ValueError(
            f"Line {filled[1] + 1} of a GCT file must count its rows and samples, and in version 1.3 their "
            "descriptions. Put that line back."
        )
    n_genes, n_samples, gene_fields, sample_fields = sizes if version == "#1.3" else (*sizes, 1, 0)
    grid = request.grid(lines, range(1, filled[1] + 2))
    layout, first = headed(grid, sample_fields), 1 + gene_fields
    left_out = sum(filled[1] + 1 < line <= len(lines) for line in request.skip_lines)
    if len(layout.names) - first != n_samples or not n_genes - left_out <= len(layout.body) <= n_genes:
        raise ValueError(
            f"Line {filled[1] + 1} promises {n_genes:,} rows and {n_samples:,} samples, but the file has "
            f"{len(layout.body):,} and {len(layout.names) - first:,}. If it was cut short, copy it again; if "
            "it was edited, correct that line."
        )
    numbers = request.numbers(grid.section(sample_fields))
    fields = {}
    for row in map(headed(grid).row, range(sample_fields)):
        fields[clean(row[0])] = ["" if clean(cell) in _NOT_APPLICABLE else cell for cell in row[first:]]
    frame = measurements(layout, range(first, len(layout.names)), request, numbers)
    return described(frame, fields, {}, request, numbers)
