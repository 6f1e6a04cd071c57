"""Files of prior knowledge: gene sets as GMT, and tables of two columns."""

import csv
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.io.messages import ReaderNotes, quote
from smisis._core.io.raw import decode_lines, read_bytes

# Both columns of a table of groups hold names, so only its words can tell a header.
_HEADING = re.compile(
    r"(gs|set|gene.?set|group|pathway|term|gene|column|member|snp|variant|feature|variable|rs|name)s?"
    r"(.?(name|id|symbol))?",
    re.IGNORECASE,
)


def read_groups(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Read the members of each group of terms.

    A line of a GMT file has a name, a description and the members. In any other it has a group and a member.
    """
    file, groups = Path(path).expanduser(), dict[str, list[str]]()
    if ".gmt" not in map(str.lower, file.suffixes):
        pairs = list(_pairs(file, "a group, then one of its columns (a GMT file's name ends in .gmt)"))
        if all(map(_HEADING.fullmatch, pairs[0][1:])):
            del pairs[0]
        for _, name, member in pairs:
            groups.setdefault(name, []).append(member)
        return groups
    for number, line in _lines(file):
        name, *rest = (cell.strip() for cell in line.split("\t"))
        if name in groups or not (name and any(rest[1:])):
            fault = "repeats a name" if name in groups else "lacks a name or members"
            raise ValueError(
                f"Line {number} of {file} {fault}: {quote(line)}. A line of a GMT file has a name of its "
                "own, a description and the members, with tabs between them."
            )
        groups[name] = [member for member in rest[1:] if member]
    return groups


def read_weights(path: str | os.PathLike[str]) -> dict[str, float]:
    """Read a file in which each line has a term and its weight."""
    file, weights = Path(path).expanduser(), dict[str, float]()
    for place, (number, name, cell) in enumerate(_pairs(file, "a term, then its weight")):
        if name in weights:
            raise ValueError(f"Line {number} of {file} lists {quote(name)} again. Give each term once.")
        try:
            weights[name] = float(cell.replace(",", "."))
        except ValueError:
            if place or not re.match(r"(?!NA$)[^\W\d]", cell):  # else it is a header
                raise ValueError(
                    f"Line {number} of {file} has {quote(cell)} for a weight. Give a number, or inf."
                ) from None
    if not weights:
        raise ValueError(f"{file} has no weights. Each line should have a term, then its weight.")
    return weights


def _lines(file: Path) -> list[tuple[int, str]]:
    notes = ReaderNotes()
    try:
        numbered = enumerate(decode_lines(read_bytes(file), None, notes), 1)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    for note in notes:
        warnings.warn(f"{file}: {note}", ValueWarning, stacklevel=2)
    if not (lines := [(number, line) for number, line in numbered if line.strip() and line[0] != "#"]):
        raise ValueError(f"{file} is empty.")
    return lines


def _pairs(file: Path, layout: str) -> Iterator[tuple[int, str, str]]:
    # Spreadsheets leave separators after the last cell, rows of nothing else, and a line such as "sep=;".
    lines = [(number, line.rstrip("\t;, \r\n")) for number, line in _lines(file)]
    if not (lines := [(number, line) for number, line in lines if line and line != "sep="]):
        raise ValueError(f"{file} is empty.")
    sep = next((mark for mark in "\t;," if all(mark in line for _, line in lines[:20])), " ")
    for number, line in lines:
        cells = [
            cell.strip() for cell in next(csv.reader([line.strip()], delimiter=sep, skipinitialspace=True))
        ]
        if len(cells) != 2 or not all(cells):
            raise ValueError(
                f"Line {number} of {file} is {quote(line)}, but should have two cells: {layout}."
            )
        yield number, cells[0], cells[1]
