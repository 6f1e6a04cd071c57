# TEMPORARY
# ruff: noqa: F401
from smisis._support.notes import SHOWN, counted, listed, nearest_column, shown
