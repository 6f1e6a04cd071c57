"""GenePattern's expression tables (GCT), and the classes that go with them (CLS)."""

import re

import pandas as pd

from smisis._core.io.cells import clean
from smisis._core.io.expression import first_cells, measurements, with_annotations, with_header
from smisis._core.io.messages import first_few, quote
from smisis._core.io.request import ReadRequest, ReadResult

_NOT_APPLICABLE = ("-666", "na")  # in descriptions, as the Connectivity Map and GenePattern write it

_COUNTS = re.compile(r"(\d{1,9})\s+(\d{1,9})\s+1")


def read_gct(lines: list[str], request: ReadRequest) -> ReadResult | None:
    """Read the version, the sizes, then a row for each gene. Version 1.3 also describes the samples."""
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
    layout, first = with_header(grid, sample_fields), 1 + gene_fields
    left_out = sum(filled[1] + 1 < line <= len(lines) for line in request.skip_lines)
    if len(layout.names) - first != n_samples or not n_genes - left_out <= len(layout.body) <= n_genes:
        raise ValueError(
            f"Line {filled[1] + 1} promises {n_genes:,} rows and {n_samples:,} samples, but the file has "
            f"{len(layout.body):,} and {len(layout.names) - first:,}. If it was cut short, copy it again; if "
            "it was edited, correct that line."
        )
    numbers = request.numbers(grid.section(sample_fields))
    fields = {}
    for row in map(with_header(grid).row, range(sample_fields)):
        fields[clean(row[0])] = ["" if clean(cell) in _NOT_APPLICABLE else cell for cell in row[first:]]
    frame = measurements(layout, range(first, len(layout.names)), request, numbers)
    return with_annotations(frame, fields, {}, request, numbers)


def read_cls(lines: list[str], request: ReadRequest) -> ReadResult | None:
    """Read a class or a number for each sample of a GCT file, in that file's order."""
    if len(lines) < 3 or not (first := lines[0].strip() or lines[1].strip()):
        return None
    counts = _COUNTS.fullmatch(first)
    if not counts and first.lower() != "#numeric":
        return None
    filled = [line.strip() for line in lines if line.strip()]
    if len(filled) < 3 or not filled[1].startswith("#"):
        return None
    if not counts:
        return ReadResult(pd.DataFrame(_profiles(filled[1:])), is_positional=True)
    names, labels = filled[1][1:].split(), " ".join(filled[2:]).split()
    classes = _classes(int(counts[1]), int(counts[2]), names, labels, request)
    return ReadResult(pd.DataFrame({"phenotype": pd.Categorical(classes, names)}), is_positional=True)


def _classes(
    n_samples: int, n_classes: int, names: list[str], labels: list[str], request: ReadRequest
) -> list[str]:
    seen = list(dict.fromkeys(labels))
    if len(labels) != n_samples or len(set(names)) != len(names) or not len(seen) <= len(names) == n_classes:
        raise ValueError(
            f"The first line promises {n_samples:,} samples in {n_classes} classes, but {len(set(names))} "
            f"classes are named, and there are {len(labels):,} labels of {len(seen)} kinds. Correct the "
            "file; a name cannot hold a space."
        )
    if set(seen) <= set(names):
        return labels
    numbered = ([str(start + at) for at in range(n_classes)] for start in (0, 1))
    codes = next((codes for codes in numbered if set(seen) <= set(codes)), seen)
    meaning = dict(zip(codes, names, strict=False))
    reading = first_few([f"{quote(label)} is {quote(name)}" for label, name in meaning.items()])
    if codes is seen:
        request.notes.add("The labels were given the names in the order in which they appear: {}.", reading)
    elif seen != codes[: len(seen)]:
        request.notes.add("As in GenePattern, {}. GSEA would go by the order of appearance.", reading)
    return [meaning[label] for label in labels]


def _profiles(lines: list[str]) -> dict[str, list[float]]:
    columns: dict[str, list[float]] = {}
    for line in lines:
        if line.startswith("#"):
            values = columns.setdefault(line[1:].strip(), [])
            continue
        try:
            values += [float("nan" if cell == "NA" else cell) for cell in line.split()]
        except ValueError as error:
            raise ValueError(f"A #numeric file holds only numbers ({error}). Correct that value.") from None
    if len({len(values) for values in columns.values()}) > 1:
        raise ValueError("The profiles differ in length. Give each one value for every sample.")
    return columns
