"""Where the columns of predictors live, and the compiled kernels that pass over them.

Every kind of storage hides behind `ColumnSource` (see `base`):

    dense, sparse      arrays in memory, or mapped from disk
    streamed, packed   files that are read a block at a time; genotypes at two bits each
    cluster            Dask arrays on the user's workers
    views              sources side by side, or less some columns
    combined           several files as one, with their samples matched by id
    interactions       products of columns, which are never stored
    transformed        columns passed through a function, and rows with frequencies

`convert` picks the source for what the user gave: from `holders` for an object, and from `opening` for a
path. `sharing` lets several searches share a pass. `profile`, `sketches`, `splines` and `components` compute
statistics of all columns.
"""

from smisis._core.matrix.base import Audit, Block, ColumnSource
from smisis._core.matrix.convert import as_source, names_several
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.interactions import PairColumns, ProductColumns
from smisis._core.matrix.views import JoinedColumns, without, without_names

__all__ = [
    "Audit",
    "Block",
    "ColumnSource",
    "DenseColumns",
    "JoinedColumns",
    "PairColumns",
    "ProductColumns",
    "as_source",
    "names_several",
    "without",
    "without_names",
]
