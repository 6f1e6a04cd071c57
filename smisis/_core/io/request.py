"""What a reader is asked for, and what it gives."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from smisis._core.io.cells import NumberFormat, detect_decimal
from smisis._core.io.grid import Grid, delimited_grid
from smisis._core.io.messages import ReaderNotes


@dataclass(frozen=True)
class ReadRequest:
    """The options of `read_table`. Its `index_col` is `ids` or `names`, as the file's rows turn out."""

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
    notes: ReaderNotes = field(default_factory=ReaderNotes)

    def grid(self, lines: list[str], skipped: Iterable[int] = (), sep: str | None = None) -> Grid:
        """Split the lines into a grid, less the lines `skipped`, which count from 1."""
        return delimited_grid(lines, self.sep or sep, {*self.skip_lines, *skipped})

    def numbers(self, grid: Grid, missing: Iterable[object] = ()) -> NumberFormat:
        decimal = self.decimal or detect_decimal(grid.section(1), points_may_group=grid.sep == ";")
        return NumberFormat(decimal, [*self.na_values, *missing])


@dataclass(frozen=True)
class ReadResult:
    """A table with a row for each sample, and what the reader learnt about its file."""

    frame: pd.DataFrame
    is_transposed: bool = False  # the file has a column a sample
    is_positional: bool = False  # by its format it has no ids, and follows another file's order
    has_genotypes: bool = False
