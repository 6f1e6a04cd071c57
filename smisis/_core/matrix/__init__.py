"""Where predictors live: dense, sparse, on disk, on a cluster, or as products never stored."""

from smisis._core.matrix.base import Audit, Block, ColumnSource
from smisis._core.matrix.convert import as_source
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.multiplied import ProductColumns
from smisis._core.matrix.pairs import PairColumns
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
    "without",
    "without_names",
]
