"""What a reader is asked for, and what it gives."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from smisis._core.io.delimited import delimited_grid
from smisis._core.io.findings import Findings
from smisis._core.io.grid import Grid
from smisis._core.io.numbers import NumberFormat, detect_decimal


@dataclass(frozen=True)
class Request:
    """The options of `read_table`. Its `index_col` is `ids` or `names`, as the file's rows turn out to be."""

    path: Path
    transpose: bool = False
    ids: str | None = None
    names: str | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_lines: Collection[int] = ()
    na_values: Sequence[object] = ()
    # Whether the caller will use a description of the samples that the reader would otherwise leave out.
    wants: Callable[[str], bool] = lambda name: False
    numbers_only: bool = False
    notes: Findings = field(default_factory=Findings)

    def grid(self, lines: list[str], skipped: Iterable[int] = (), sep: str | None = None) -> Grid:
        """Less the lines `skipped`, counted from 1."""
        return delimited_grid(lines, self.sep or sep, {*self.skip_lines, *skipped})

    def numbers(self, grid: Grid, missing: Iterable[object] = ()) -> NumberFormat:
        decimal = self.decimal or detect_decimal(grid.section(1), points_may_group=grid.sep == ";")
        return NumberFormat(decimal, [*self.na_values, *missing])


@dataclass(frozen=True)
class Reading:
    frame: pd.DataFrame
    is_transposed: bool = False  # the file has a column a sample
    is_positional: bool = False  # by its format it has no ids, and follows another file's order
    has_genotypes: bool = False
