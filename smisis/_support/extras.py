# TEMPORARY
# ruff: noqa: F401
from smisis._support.checks import require
