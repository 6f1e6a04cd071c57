# TEMPORARY
# ruff: noqa: F401
from smisis._core.matrix.transformed import with_frequencies as counted_rows
