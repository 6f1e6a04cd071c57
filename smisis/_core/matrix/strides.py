"""An array as the kernels want it: one flat run of memory, and where each row or column starts in it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from smisis._core.matrix.lanes import LANES
from smisis._support.arrays import Array, Indices


@dataclass(frozen=True)
class Layout:
    """Slices of C-ordered and of Fortran-ordered arrays all look alike here, and share compiled code."""

    flat: Array
    row_major: bool
    pitch: int  # from one row to the next if row-major, else from one column to the next
    height: int
    width: int
    rows: Indices | None  # those in use; None is all

    @staticmethod
    def of(values: Array, rows: Indices | None) -> "Layout":
        """A view of `values` where the kernels can read it, and otherwise of a copy."""
        if values.dtype == bool:
            values = values.view(np.uint8)
        readable = values.dtype.isnative and values.dtype.char not in "eg" and values.flags.aligned
        if readable and min(values.strides) >= 0:
            for row_major, lines in ((False, values.T), (True, values)):
                if lines.strides[1] == values.itemsize and lines.shape[1] >= LANES:
                    pitch = lines.strides[0] // values.itemsize
                    length = (len(lines) - 1) * pitch + lines.shape[1]
                    flat = as_strided(values, (length,), (values.itemsize,), writeable=False)
                    return Layout(flat, row_major, pitch, len(values), values.shape[1], rows)
        padded = np.zeros((max(LANES, len(values)), values.shape[1]), order="F")
        padded[: len(values)] = values
        return Layout.of(padded, np.arange(len(values)) if rows is None and len(values) < LANES else rows)

    @property
    def n_rows(self) -> int:
        return self.height if self.rows is None else len(self.rows)

    def row_starts(self, multiple: int = 1) -> Indices:
        """Where the first column has each row in use; the first row is repeated to make up a multiple."""
        rows = np.arange(self.height) if self.rows is None else self.rows
        return np.concatenate([rows, rows[:1].repeat(-len(rows) % multiple)]) * (
            self.pitch if self.row_major else 1
        )
