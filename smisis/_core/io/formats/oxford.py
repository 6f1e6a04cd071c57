"""Oxford's .sample file, which goes with a .bgen. Its second line has the type of each column."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from smisis._core.io.assembly import samples_in_rows
from smisis._core.io.cells import clean
from smisis._core.io.expression import with_header
from smisis._core.io.formats.plink import TITLE_LINES, restore_zeros
from smisis._core.io.messages import quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.signatures import plain_suffix

# 0 is an id or the share of missing genotypes, D a factor, B a binary trait, and C and P are numbers.
_TYPES = {"0", "D", "B", "C", "P"}
_CELL = re.compile(r'[^\s,;"]+')


def id_columns(names: Sequence[str], types: Sequence[str]) -> list[str]:
    """Give PLINK's names to the first one or two columns, which hold the ids."""
    has_two = len(names) > 1 and types[1] == "0" and names[1].lower() != "missing"
    return ["FID", "IID"] if has_two else ["IID"]


def from_the_header(lines: list[str], path: Path) -> list[int]:
    """Number the lines from the header on, less the empty ones. There are none unless types follow it."""
    filled = [at for at, line in enumerate(lines[: TITLE_LINES + 2]) if line.strip()]
    for header, second in pairwise(filled):
        names, types = _CELL.findall(lines[header][:1000].upper()), _CELL.findall(lines[second])
        if types[:1] != ["0"]:
            continue
        # In another table, a row of zeros may be a sample.
        has_sign = plain_suffix(path) == ".sample" or (
            names[:1] in (["ID"], ["ID_1"]) and set(types) != {"0"}
        )
        if (has_sign and _TYPES.issuperset(types)) or (names[:2], types[:2]) == (
            ["ID_1", "ID_2"],
            ["0", "0"],
        ):
            return [at for at in range(header, len(lines)) if lines[at].strip()]
    return []


def cells_of(line: str) -> list[str]:
    return [clean(cell).strip('"') for cell in line.split()]


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    if request.transpose or not (numbers := from_the_header(lines, request.path)):
        return None
    is_spaced = not re.search("[,;]", lines[numbers[1]])
    grid = request.grid(lines, range(1, numbers[0] + 1), " " if is_spaced else None)
    layout = with_header(grid, skipped=1)
    types = [cell.strip() for cell in grid.row(1) if cell.strip()]
    if len(types) != len(layout.names):
        raise ValueError(
            f"The file has {len(layout.names)} names, but {len(types)} types on the line after them. Give "
            "each column a type: 0, D, B, C or P."
        )
    ids, kinds = id_columns(layout.names, types), dict(zip(layout.names, types, strict=True))
    renamed = dict(zip(layout.names, ids, strict=False))
    layout.names[: len(ids)] = ids
    chosen = renamed.get(request.ids or "", request.ids)
    frame = samples_in_rows(layout, chosen, request.numbers(grid), request.notes)
    restore_zeros(frame, layout)
    request.notes.add(
        "The line of types was skipped, and the ids were named as in PLINK: {}.",
        ", ".join(f"{new} for {quote(old)}" for old, new in renamed.items()),
    )
    for name in (name for name in kinds if name in frame.columns and name not in ids):
        if kinds[name] == "0" and name.lower() == "missing":
            del frame[name]
            request.notes.add("Left out the share of missing genotypes, {}.", quote(name))
        elif kinds[name] == "D":
            labels = frame[name].convert_dtypes().astype(object)  # 3, and not 3.0 beside a missing value
            frame[name] = labels.where(frame[name].notna()).astype("category")
    return ReadResult(frame)
