# TEMPORARY
# ruff: noqa: F401
from smisis._core.matrix.base import name_of
