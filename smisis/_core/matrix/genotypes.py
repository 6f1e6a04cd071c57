# TEMPORARY
# ruff: noqa: F401
from smisis._core.io.matrices.base import Variants
from smisis._core.matrix.streamed import LINE_NUMBERED
