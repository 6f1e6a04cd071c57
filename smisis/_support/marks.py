# TEMPORARY
# ruff: noqa: F401
from smisis._support.ids import annotations_of, mark_annotations, mark_patients, patients_of
