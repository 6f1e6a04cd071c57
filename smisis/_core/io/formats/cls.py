"""GenePattern's CLS: a class or a number for each sample of a GCT file, in that file's order."""

import re

import pandas as pd

from smisis._core.io.findings import first_few, quote
from smisis._core.io.request import Reading, Request

_COUNTS = re.compile(r"(\d{1,9})\s+(\d{1,9})\s+1")


def read(lines: list[str], request: Request) -> Reading | None:
    if len(lines) < 3 or not (first := lines[0].strip() or lines[1].strip()):
        return None
    counts = _COUNTS.fullmatch(first)
    if not counts and first.lower() != "#numeric":
        return None
    filled = [line.strip() for line in lines if line.strip()]
    if len(filled) < 3 or not filled[1].startswith("#"):
        return None
    if not counts:
        return Reading(pd.DataFrame(_profiles(filled[1:])), is_positional=True)
    names, labels = filled[1][1:].split(), " ".join(filled[2:]).split()
    classes = _classes(int(counts[1]), int(counts[2]), names, labels, request)
    return Reading(pd.DataFrame({"phenotype": pd.Categorical(classes, names)}), is_positional=True)


def _classes(
    n_samples: int, n_classes: int, names: list[str], labels: list[str], request: Request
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
