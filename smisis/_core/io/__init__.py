"""Tables in files, as people and spreadsheets save them."""

from smisis._core.io.reading import read_table

__all__ = ["read_table"]
