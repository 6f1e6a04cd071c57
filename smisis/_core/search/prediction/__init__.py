"""The rules that tune for prediction."""

from smisis._core.search.prediction.averaging import Average, averaged
from smisis._core.search.prediction.signature import signature

__all__ = ["Average", "averaged", "signature"]
