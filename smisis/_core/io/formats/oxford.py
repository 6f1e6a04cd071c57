"""Oxford's .sample file, which goes with a .bgen. Its second line has the type of each column."""

import re
from collections.abc import Sequence

from smisis._core.io.assembly import samples_in_rows
from smisis._core.io.expression import with_header
from smisis._core.io.formats.plink import restore_zeros
from smisis._core.io.messages import quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.signatures import plain_suffix

# 0 is an id or the share of missing genotypes, D a factor, B a binary trait, and C and P are numbers.
_TYPES = re.compile(r"\s*0(\s+[0DBCP])*\s*")
_FIRST_NAME = re.compile(r"\s*ID(_1)?(\s|$)", re.I)


def id_columns(names: Sequence[str], types: Sequence[str]) -> list[str]:
    """Give PLINK's names to the first one or two columns, which hold the ids."""
    has_two = len(names) > 1 and types[1] == "0" and names[1].lower() != "missing"
    return ["FID", "IID"] if has_two else ["IID"]


def is_line_of_types(line: str) -> bool:
    return bool(_TYPES.fullmatch(line))


def read(lines: list[str], request: ReadRequest) -> ReadResult | None:
    top = [line for line in lines[:10] if line.strip()][:2]
    if len(top) < 2 or request.transpose or not is_line_of_types(top[1]):
        return None
    # In another table, a row of zeros may be a sample.
    is_plain = top[0].split()[:2] == ["ID_1", "ID_2"] or plain_suffix(request.path) in (".sample", ".samples")
    if not (is_plain or (_FIRST_NAME.match(top[0]) and re.search("[DBCP]", top[1]))):
        return None
    grid = request.grid(lines, sep=" ")
    layout, types = with_header(grid, skipped=1), grid.row(1)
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
            frame[name] = (
                frame[name].convert_dtypes().astype(object).where(frame[name].notna()).astype("category")
            )
    return ReadResult(frame)
