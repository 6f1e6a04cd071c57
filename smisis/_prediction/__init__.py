"""The rules that tune for prediction."""

from smisis._prediction.averaging import Average, averaged
from smisis._prediction.signature import signature

__all__ = ["Average", "averaged", "signature"]
