# TEMPORARY
# ruff: noqa: F401
from smisis._support.ids import annotations_of, patients_of
