"""A GEO series matrix: lines of descriptions that begin with !, then a table with a row a probe."""

import re
from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from smisis._core.io.cells import clean
from smisis._core.io.expression import first_cells, measurements, with_annotations, with_header
from smisis._core.io.grid import GEO_BEGIN, GEO_END
from smisis._core.io.request import ReadRequest, ReadResult

_CHARACTERISTICS = re.compile(r"characteristics_ch(\d+)")
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    tags = {at: first_cells(line, 1)[0] for at, line in enumerate(lines) if "!" in line[:3]}
    marks = {tag: at for at, tag in tags.items() if tag in (GEO_BEGIN, GEO_END)}
    if not marks and not any(tag.startswith("!Sample_") for tag in tags.values()):
        return None
    if len(marks) < 2:
        raise ValueError(
            f"The file lacks the line {GEO_END if marks else GEO_BEGIN}, so it is cut short or is not a "
            "series matrix. Download the series matrix again."
        )
    grid = request.grid(lines, [*range(1, marks[GEO_BEGIN] + 2), *range(marks[GEO_END] + 1, len(lines) + 1)])
    if not len(grid) or clean(grid.row(0)[0]) != "ID_REF":
        return None
    numbers = request.numbers(grid)
    if len(grid) > 1:
        layout = with_header(grid)
        frame = measurements(layout, range(1, len(layout.names)), request, numbers)
    else:
        frame = pd.DataFrame(index=[name for name in map(clean, grid.row(0)[1:]) if name])
        request.notes.add("The table is empty, as for {}: its values are in a supplementary file.", "RNA-seq")
    fields = [
        (tag.removeprefix("!Sample_"), [clean(cell) for cell in grid.split(lines[at])[1:]])
        for at, tag in tags.items()
        if tag.startswith("!Sample_") and at + 1 not in request.skip_lines
    ]
    fields = _in_order_of(list(frame.index), fields)
    others = {
        name.removesuffix("_ch1"): cells for name, cells in fields if not _CHARACTERISTICS.fullmatch(name)
    }
    # Titles and sources usually repeat a characteristic, and would then give the response away.
    usual = _characteristics(fields) or {
        name: others[name] for name in ("title", "source_name") if name in others
    }
    return with_annotations(frame, usual, others, request, numbers)


def _in_order_of(samples: list[str], fields: list[tuple[str, list[str]]]) -> list[tuple[str, list[str]]]:
    accessions = [cell for cell in dict(fields).get("geo_accession", samples) if cell]
    if strangers := set(samples) - set(accessions):
        raise ValueError(f"The line !Sample_geo_accession lacks {min(strangers)}. Download the file again.")
    for name, cells in fields:
        if len(cells) < len(accessions) or any(cells[len(accessions) :]):
            raise ValueError(
                f"The line !Sample_{name} has {len(cells):,} cells for {len(accessions):,} samples. Mend it, "
                "or download the file again."
            )
    places = {accession: at for at, accession in enumerate(accessions)}
    return [(name, [cells[places[sample]] for sample in samples]) for name, cells in fields]


def _tagged_values(cell: str) -> Iterator[tuple[str, str]]:
    """Split "tag: value", or several with semicolons between them. Marks within brackets are only text."""
    outside = cell
    while (hidden := _BRACKETED.sub(lambda found: "_" * len(found[0]), outside)) != outside:
        outside = hidden
    spans = [found.span() for found in re.finditer("[^;]+", outside)]
    if not all(": " in outside[start:end] for start, end in spans):
        spans = [(0, len(cell))]
    for start, end in spans:
        # A colon without a space after it, as in "CD4:CD8 ratio: 2", ends the tag only if there is no other.
        colon = re.search(r":(\s|$)", outside[start:end]) or re.search(":", outside[start:end])
        if colon and colon.start():
            yield cell[start : start + colon.start()].strip(), cell[start + colon.end() : end]
        else:
            yield "characteristics", cell[start:end]


def _characteristics(fields: list[tuple[str, list[str]]]) -> dict[str, list[str]]:
    """Each cell is "tag: value". A sample that lacks one has its later ones moved up, so lines mix tags."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    for name, cells in fields:
        if not (channel := _CHARACTERISTICS.fullmatch(name)):
            continue
        for at, cell in enumerate(cells):
            for tag, value in _tagged_values(cell):
                tag = first = tag if channel[1] == "1" else f"{tag}_ch{channel[1]}"
                repeat = 1
                while at in found[tag]:
                    tag = f"{first}_{(repeat := repeat + 1)}"
                found[tag][at] = value.strip()
    return {tag: [values.get(at, "") for at in range(len(fields[0][1]))] for tag, values in found.items()}
