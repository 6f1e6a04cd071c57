# TEMPORARY
# ruff: noqa: F401
from smisis._support.writing import csv_bytes
from smisis._support.writing import escape_formula as as_text
