# TEMPORARY
# ruff: noqa: F401
import sys

from smisis._core.matrix import transformed
from smisis._core.matrix.transformed import changed, in_pieces, on_demand

sys.modules[__name__] = transformed
