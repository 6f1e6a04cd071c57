"""Where predictors live: dense, sparse, on disk, on a cluster, or as products never stored."""

from smisis._columns.base import Audit, Block, ColumnSource
from smisis._columns.convert import as_source
from smisis._columns.dense import DenseColumns
from smisis._columns.multiplied import ProductColumns
from smisis._columns.pairs import PairColumns
from smisis._columns.views import JoinedColumns, without, without_names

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
